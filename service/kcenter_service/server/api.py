"""The HTTP routes."""

from functools import partial
from importlib.metadata import version
from typing import Annotated

from fastapi import APIRouter, FastAPI, HTTPException, Query, Request, Response

from kcenter.answer import Answer
from kcenter.errors import InputError
from kcenter_service import page
from kcenter_service.config import StreamSettings
from kcenter_service.records import limits
from kcenter_service.runtime.access import protect
from kcenter_service.runtime.monitoring import monitoring_routes
from kcenter_service.server import examples, questions, replay_api, schemas
from kcenter_service.server.assigning import assignments, read_points
from kcenter_service.server.bodies import POINTS_BYTES, QUESTION_BYTES, LimitHeldBodies, read_body
from kcenter_service.server.problems import documented, handle_errors
from kcenter_service.server.replies import FORMATS, reply, require_format
from kcenter_service.server.requests import TheService, TheStream, only
from kcenter_service.server.service import Service
from kcenter_service.server.view import AnyQuestion

_POINT_TYPES = {
    "application/json": {"example": examples.POINTS},
    "application/x-ndjson": {},
    "application/vnd.apache.arrow.stream": {},
}
_POINTS_BODY = {"requestBody": {"required": True, "content": _POINT_TYPES}}

routes = APIRouter(prefix="/v1/streams", tags=["streams"], responses=documented(400, 422, 503))


def create_app(service: Service) -> FastAPI:
    """The API of `service`."""
    # The bundled documentation pages would load their scripts from another site; see `page`.
    app = FastAPI(
        title="kcenter",
        summary="Certified centers of streams of points.",
        version=version("kcenter"),
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.include_router(routes)
    app.include_router(replay_api.routes)
    app.include_router(page.routes)
    app.include_router(monitoring_routes(service.why_not_ready))
    app.add_middleware(LimitHeldBodies)
    handle_errors(app)
    protect(app, service.settings.http)
    return app


@routes.get("", dependencies=only())
async def list_streams(service: TheService) -> schemas.Streams:
    """Every stream's counts."""
    streams = service.settings.streams.values()
    return schemas.Streams(streams=[await service.status(stream) for stream in streams])


@routes.get("/{name}", dependencies=only(), responses=documented(404))
async def get_stream(service: TheService, stream: TheStream) -> schemas.StreamStatus:
    """One stream's counts."""
    return await service.status(stream)


@routes.get(
    "/{name}/solution",
    dependencies=only(questions.SolutionQuery),
    response_model=schemas.LiveAnswer,
    responses=FORMATS | documented(404, 409, 429),
)
async def get_solution(
    service: TheService, stream: TheStream, query: Annotated[questions.SolutionQuery, Query()]
) -> Response:
    """Centers and their certificate. What is not given comes from the default question."""
    return await _answer(service, stream, questions.complete(query.question(), stream), query)


@routes.post(
    "/{name}/solution",
    dependencies=only(questions.Formatted),
    response_model=schemas.LiveAnswer,
    responses=FORMATS | documented(404, 408, 409, 413, 415, 429),
    openapi_extra={
        "requestBody": {"content": {"application/json": {"schema": questions.body_schema()}}}
    },
)
async def post_solution(
    request: Request,
    service: TheService,
    stream: TheStream,
    query: Annotated[questions.Formatted, Query()],
) -> Response:
    """The same, with the question as JSON."""
    asked = questions.from_body(await read_body(request, QUESTION_BYTES), query)
    return await _answer(service, stream, questions.complete(asked, stream), query)


@routes.get(
    "/{name}/diverse",
    dependencies=only(questions.DiverseQuery),
    response_model=schemas.DiverseAnswer,
    responses=FORMATS | documented(404, 409, 429),
)
async def get_diverse(
    service: TheService, stream: TheStream, query: Annotated[questions.DiverseQuery, Query()]
) -> Response:
    """The k most different points, and a bound on the optimum. The stream needs `diverse`."""
    question = questions.complete_diverse(query.question(), stream)
    return await _answer(service, stream, question, query)


async def _answer(
    service: Service, stream: StreamSettings, question: AnyQuestion, query: questions.Formatted
) -> Response:
    require_format(stream, query.format)
    answer, view = await service.solve(stream, question, fresh=query.fresh, last=query.last)
    return reply(answer.to_dict(), view, query.format)


@routes.get(
    "/{name}/cells",
    dependencies=only(questions.CellsQuery),
    response_model=schemas.Cells,
    responses=documented(404),
)
async def get_cells(
    service: TheService, stream: TheStream, query: Annotated[questions.CellsQuery, Query()]
) -> Response:
    """The cells that an answer would rest on, laid flat for a picture."""
    view = await service.view(stream, query.last)
    return reply(await service.aside(partial(view.outline, query.most)), view)


@routes.post(
    "/{name}/assign",
    dependencies=only(questions.QuestionQuery),
    response_model=schemas.Assignments,
    responses=documented(404, 408, 409, 413, 415, 429),
    openapi_extra=_POINTS_BODY,
)
async def post_assign(
    request: Request,
    service: TheService,
    stream: TheStream,
    query: Annotated[questions.QuestionQuery, Query()],
) -> Response:
    """The nearest center for each point of the body, which needs only coordinates."""
    question = questions.complete(query.question(), stream)
    body = await _points_body(request, limits.VALUE_BYTES)
    points = await service.aside(partial(read_points, body, stream.layout))
    answer, view = await service.solve(stream, question, fresh=query.fresh, last=query.last)
    assert isinstance(answer, Answer)
    metric = stream.layout.metric
    found = await service.aside(partial(assignments, points, answer, question.fixed, metric))
    return reply({"assignments": found} | answer.to_dict(), view)


@routes.post(
    "/{name}/points",
    status_code=202,
    dependencies=only(),
    responses=documented(404, 408, 413, 415, 429),
    openapi_extra=_POINTS_BODY,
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
