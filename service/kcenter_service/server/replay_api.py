"""The HTTP routes of replay."""

from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import Field

from kcenter.algorithms.names import EXTRACTIONS, STREAMING
from kcenter.errors import InputError
from kcenter.question import Question
from kcenter_service.replay import options
from kcenter_service.replay.job import ReplayJob
from kcenter_service.server import questions, schemas
from kcenter_service.server.bodies import QUESTION_BYTES, read_body
from kcenter_service.server.problems import documented
from kcenter_service.server.replies import FORMATS, download
from kcenter_service.server.requests import TheService, TheStream, only

routes = APIRouter(prefix="/v1", tags=["replays"], responses=documented(400, 422, 503))

_BODY_SCHEMA = questions.body_schema(
    algorithm={"enum": list(STREAMING)},
    extraction={"enum": list(EXTRACTIONS)},
    epsilon={"type": "number", "exclusiveMinimum": 0},
    eta={"type": "number", "exclusiveMinimum": 0, "exclusiveMaximum": 1},
    assignments={"type": "string"},
)


class ReplayQuery(questions.QuestionQuery):
    """A replay always covers all that has been published, so `fresh` changes nothing."""

    algorithm: str | None = Field(None, description="By default multi-pass.")
    extraction: str | None = Field(None, description="For kale-one-pass; by default efficient.")
    epsilon: float | None = Field(None, description="The ε of the algorithm's factor.")
    eta: float | None = Field(None, description="τ grows by n^η, for fewer passes.")
    assignments: str | None = Field(None, description="A topic for each point's center.")


@routes.post(
    "/streams/{name}/replays",
    status_code=202,
    dependencies=only(ReplayQuery),
    response_model=schemas.Replay,
    responses=documented(404, 408, 413, 415, 429),
    openapi_extra={"requestBody": {"content": {"application/json": {"schema": _BODY_SCHEMA}}}},
)
async def post_replay(
    request: Request, service: TheService, stream: TheStream, query: Annotated[ReplayQuery, Query()]
) -> Response:
    """Start a job that reads the topic again, for an exact radius and the outliers."""
    in_url = query.question().to_dict() | query.model_dump(
        include=set(options.NAMES), exclude_none=True
    )
    in_body, _ = questions.names_in(await read_body(request, QUESTION_BYTES), options.NAMES)
    for name in in_url.keys() & in_body.keys():
        raise InputError(f"{name} is given both in the URL and in the body.")
    names = in_url | in_body
    asked = Question(**{name: names[name] for name in names if name not in options.NAMES})
    question = questions.complete(asked, stream)
    chosen = options.read_options(service.settings, stream, question, names)
    job = await service.replays.start(stream, question, chosen)
    response = _json(_described(job), 202)
    response.headers["location"] = f"/v1/replays/{job.order.id}"
    return response


@routes.get("/replays", dependencies=only(), response_model=schemas.Replays)
async def list_replays(service: TheService) -> Response:
    """The jobs that are kept, newest first and without their answers."""
    return _json({"replays": list(map(_summarised, await service.replays.all()))})


@routes.get(
    "/replays/{id}",
    dependencies=only(questions.Download),
    response_model=schemas.Replay,
    responses=FORMATS | documented(404, 409),
)
async def get_replay(
    service: TheService, id: str, query: Annotated[questions.Download, Query()]
) -> Response:
    """A job's state and progress, and its answer once it is done; or that answer as a file."""
    job = await service.replays.get(id)
    if query.format == "json":
        return _json(_described(job))
    if not (outcome := job.outcome) or outcome.state != "done":
        raise HTTPException(409, f"The replay has no answer to download: it is {job.state}.")
    stream = service.settings.stream(job.order.stream)
    return await service.aside(
        lambda: download(msgspec.json.decode(outcome.answer), stream, query.format, {})
    )


@routes.delete(
    "/replays/{id}", dependencies=only(), response_model=schemas.Replay, responses=documented(404)
)
async def cancel_replay(service: TheService, id: str) -> Response:
    """Cancel a job. One that has ended stays as it is."""
    return _json(_described(await service.replays.cancel(id)))


def _summarised(job: ReplayJob) -> dict[str, Any]:
    order, outcome = job.order, job.outcome
    return {
        "id": order.id,
        "stream": order.stream,
        "state": job.state,
        "progress": {"pass": job.progress.passes, "read": job.progress.read, "total": order.total},
        "question": order.question,
        **msgspec.structs.asdict(order.options),
        "range": {str(partition): span for partition, span in enumerate(order.spans)},
        "accepted_at": order.accepted_at,
        "ended_at": outcome.ended_at if outcome else None,
        "cause": outcome.cause if outcome else None,
        "error": outcome.error if outcome else None,
    }


def _described(job: ReplayJob) -> dict[str, Any]:
    return _summarised(job) | {"answer": job.outcome.answer if job.outcome else None}


def _json(content: dict[str, Any], status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, media_type="application/json")
