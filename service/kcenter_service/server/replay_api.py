"""The HTTP routes of replay."""

from dataclasses import asdict
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, HTTPException, Query, Request, Response

from kcenter.question import Question
from kcenter_service.questions import ReplayOptions, complete
from kcenter_service.replay.job import ReplayJob
from kcenter_service.replay.manager import checked_options
from kcenter_service.server import schemas
from kcenter_service.server.problems import documented
from kcenter_service.server.replies import FORMATS, download
from kcenter_service.server.requests import (
    Download,
    Fresh,
    TheService,
    TheStream,
    read_json,
    read_parameters,
    takes,
)

routes = APIRouter(prefix="/v1", tags=["replays"], responses=documented(400, 422, 503))


@routes.post(
    "/streams/{name}/replays",
    status_code=202,
    response_model=schemas.Replay,
    responses=documented(404, 408, 413, 415, 429),
    **takes(Fresh, in_url=[Question, ReplayOptions], in_body=[Question, ReplayOptions]),
)
async def post_replay(
    request: Request, service: TheService, stream: TheStream, _: Annotated[Fresh, Query()]
) -> Response:
    """Start a job that reads the topic again, for an exact radius and the outliers.

    It always covers all that has been published, so `fresh` changes nothing.
    """
    body = await read_json(request, Question, ReplayOptions)
    question = complete(read_parameters(Question, request, body), stream)
    given = read_parameters(ReplayOptions, request, body)
    chosen = checked_options(service.settings, stream, question, given)
    job = await service.start_replay(stream, question, chosen)
    response = _json(_described(job), 202)
    response.headers["location"] = f"/v1/replays/{job.order.id}"
    return response


@routes.get("/replays", response_model=schemas.Replays, **takes())
async def list_replays(service: TheService) -> Response:
    """The jobs that are kept, newest first and without their answers."""
    return _json({"replays": list(map(_summarised, await service.replays.all()))})


@routes.get(
    "/replays/{id}",
    response_model=schemas.Replay,
    responses=FORMATS | documented(404, 409),
    **takes(Download),
)
async def get_replay(service: TheService, id: str, query: Annotated[Download, Query()]) -> Response:
    """A job's state and progress, and its answer once it is done; or that answer as a file."""
    job = await service.replays.get(id)
    if query.format == "json":
        return _json(_described(job))
    if not (outcome := job.outcome) or outcome.state != "done":
        raise HTTPException(409, f"The replay has no answer to download: it is {job.state}.")
    stream = service.settings.stream(job.order.stream)
    return await service.run_in_thread(
        lambda: download(msgspec.json.decode(outcome.answer), stream, query.format, {})
    )


@routes.delete("/replays/{id}", response_model=schemas.Replay, responses=documented(404), **takes())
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
        **asdict(order.options),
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
