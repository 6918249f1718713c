"""The HTTP routes."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse

import kcenter
from kcenter.errors import InputError
from kcenter.question import Question
from kcenter_service import page
from kcenter_service.questions import KINDS, QuestionKind, complete
from kcenter_service.records import limits
from kcenter_service.runtime.access import protect
from kcenter_service.runtime.monitoring import PROBE_RESPONSES, monitoring_routes, probe_failure
from kcenter_service.server import examples, replay_api, schemas
from kcenter_service.server.assigning import assignments, read_points
from kcenter_service.server.bodies import POINTS_BYTES, LimitHeldBodies, read_body
from kcenter_service.server.problems import documented, handle_errors
from kcenter_service.server.replies import FORMATS, dated_reply, reply, require_format
from kcenter_service.server.requests import (
    AnswerQuery,
    AssignQuery,
    CellsQuery,
    TheService,
    TheStream,
    read_json,
    read_parameters,
    takes,
    with_body,
)
from kcenter_service.server.service import Service
from kcenter_service.server.standing.routes import routes as standing_routes

_POINT_TYPES = {
    "application/json": {"example": examples.POINTS},
    "application/x-ndjson": {},
    "application/vnd.apache.arrow.stream": {},
}
_POINTS_BODY = {"requestBody": {"required": True, "content": _POINT_TYPES}}

routes = APIRouter(prefix="/v1/streams", tags=["streams"], responses=documented(400, 422, 503))
probes = APIRouter(tags=["monitoring"])


def create_app(service: Service) -> FastAPI:
    """The API of `service`."""
    # The bundled documentation pages would load their scripts from another site; see `page`.
    app = FastAPI(
        title="kcenter",
        summary="Certified centers of streams of points.",
        version=kcenter.__version__,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.include_router(routes)
    app.include_router(standing_routes)
    app.include_router(replay_api.routes)
    app.include_router(page.routes)
    app.include_router(monitoring_routes(service.health))
    app.include_router(probes)
    app.add_middleware(LimitHeldBodies)
    handle_errors(app)
    protect(app, service.settings.http)
    return app


@probes.get("/servingz", responses=PROBE_RESPONSES)
async def serving(request: Request, service: TheService) -> Response:
    """The solver can answer something, if only from what it holds while Kafka is away."""
    cause = service.why_not_serving()
    return probe_failure(request, cause) if cause else JSONResponse({"status": "serving"})


@routes.get("", **takes())
async def list_streams(service: TheService) -> schemas.Streams:
    """Every stream's counts."""
    streams = service.settings.streams.values()
    return schemas.Streams(streams=[await service.status(stream) for stream in streams])


@routes.get("/{name}", responses=documented(404), **takes())
async def get_stream(service: TheService, stream: TheStream) -> schemas.StreamStatus:
    """One stream's counts."""
    return await service.status(stream)


def _add_routes(kind: QuestionKind) -> None:
    """A GET with the question in its URL, and a POST with the question as JSON."""

    async def answer(
        request: Request,
        service: TheService,
        stream: TheStream,
        query: Annotated[AnswerQuery, Query()],
    ) -> Response:
        body = await read_json(request, kind.question) if request.method == "POST" else {}
        query = with_body(query, body)
        question = kind.complete(read_parameters(kind.question, request, body), stream)
        require_format(stream, query.format)
        found, view = await service.solve(stream, question, fresh=query.fresh, last=query.last)
        return reply(found.to_dict(), view, query.format)

    path, model = f"/{{name}}/{kind.route}", schemas.live_answer(kind.answer)
    routes.get(
        path,
        name=f"get_{kind.route}",
        description=kind.description,
        response_model=model,
        responses=FORMATS | documented(404, 409, 429),
        **takes(AnswerQuery, in_url=[kind.question]),
    )(answer)
    routes.post(
        path,
        name=f"post_{kind.route}",
        description="The same, with the question as JSON.",
        response_model=model,
        responses=FORMATS | documented(404, 408, 409, 413, 415, 429),
        **takes(AnswerQuery, in_body=[kind.question]),
    )(answer)


for _kind in KINDS.values():
    _add_routes(_kind)


@routes.get(
    "/{name}/cells", response_model=schemas.Cells, responses=documented(404), **takes(CellsQuery)
)
async def get_cells(
    service: TheService, stream: TheStream, query: Annotated[CellsQuery, Query()]
) -> Response:
    """The cells that an answer would rest on, laid flat for a picture."""
    view = await service.view(stream, query.last)
    return reply(await service.run_in_thread(partial(view.outline, query.most)), view)


@routes.post(
    "/{name}/assign",
    response_model=schemas.Assignments,
    responses=documented(404, 408, 409, 413, 415, 429),
    **takes(AssignQuery, in_url=[Question], extra=_POINTS_BODY),
)
async def post_assign(
    request: Request,
    service: TheService,
    stream: TheStream,
    query: Annotated[AssignQuery, Query()],
) -> Response:
    """The nearest center for each point of the body, which needs only coordinates."""
    asked = read_parameters(Question, request)
    if query.standing and (asked.to_dict() or query.last):
        raise InputError("standing is for the default question, so it takes no other.")
    question = stream.question if query.standing else complete(asked, stream)
    body = await _points_body(request, limits.VALUE_BYTES)
    formats = service.formats[stream.name]
    points = await service.run_in_thread(partial(read_points, body, stream.layout, formats))
    if query.standing:
        answer = await service.centers(stream, fresh=query.fresh)
    else:
        found, view = await service.solve(stream, question, fresh=query.fresh, last=query.last)
        answer = found.to_dict() | {"as_of": view.written_at}
    metric = stream.layout.metric
    nearest = await service.run_in_thread(
        partial(assignments, points, answer, question.fixed, metric)
    )
    return dated_reply({"assignments": nearest} | answer, stream)


@routes.post(
    "/{name}/points",
    status_code=202,
    responses=documented(404, 408, 413, 415, 429),
    **takes(extra=_POINTS_BODY),
)
async def post_points(
    request: Request, service: TheService, stream: TheStream
) -> schemas.Published:
    """Publish a JSON object, an array of them, JSON Lines or an Arrow IPC stream."""
    return await service.publish(stream, await _points_body(request, POINTS_BYTES))


async def _points_body(request: Request, limit: int) -> bytes:
    if request.headers.get("content-type", "").startswith(("text/csv", "multipart/")):
        raise HTTPException(415, "Points must be JSON or Arrow; `kcenter publish` reads files.")
    body = await read_body(request, limit)
    if not body.strip():
        raise InputError("The body is empty; it must hold points as JSON or Arrow.")
    return body
