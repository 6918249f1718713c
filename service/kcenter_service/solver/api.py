"""The HTTP routes."""

from importlib.metadata import version
from typing import Annotated

from fastapi import APIRouter, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse

from kcenter.errors import InputError
from kcenter_service.access import protect
from kcenter_service.monitoring import monitoring_routes
from kcenter_service.solver import questions, replay_api, schemas
from kcenter_service.solver.bodies import POINTS_BYTES, QUESTION_BYTES, LimitHeldBodies, read_body
from kcenter_service.solver.problems import documented, handle_errors
from kcenter_service.solver.requests import TheService, TheStream, only
from kcenter_service.solver.service import Service
from kcenter_service.solver.view import AnyAnswer, View

_POINT_TYPES = ("application/json", "application/x-ndjson", "application/vnd.apache.arrow.stream")

routes = APIRouter(prefix="/v1/streams", tags=["streams"], responses=documented(400, 422, 503))


def create_app(service: Service) -> FastAPI:
    """The API of `service`."""
    # The bundled documentation pages would load their scripts from another site.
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
    dependencies=only(questions.QuestionQuery),
    response_model=schemas.LiveAnswer,
    responses=documented(404, 409, 429),
)
async def get_solution(
    service: TheService, stream: TheStream, query: Annotated[questions.QuestionQuery, Query()]
) -> Response:
    """Centers and their certificate. What is not given comes from the default question."""
    question = questions.complete(query.question(), stream)
    return _dated(*await service.solve(stream, question, fresh=query.fresh))


@routes.post(
    "/{name}/solution",
    dependencies=only(questions.Freshness),
    response_model=schemas.LiveAnswer,
    responses=documented(404, 408, 409, 413, 415, 429),
    openapi_extra={
        "requestBody": {"content": {"application/json": {"schema": questions.body_schema()}}}
    },
)
async def post_solution(
    request: Request,
    service: TheService,
    stream: TheStream,
    query: Annotated[questions.Freshness, Query()],
) -> Response:
    """The same, with the question as JSON."""
    asked, fresh = questions.from_body(await read_body(request, QUESTION_BYTES))
    question = questions.complete(asked, stream)
    return _dated(*await service.solve(stream, question, fresh=fresh or query.fresh))


@routes.get(
    "/{name}/diverse",
    dependencies=only(questions.DiverseQuery),
    response_model=schemas.DiverseAnswer,
    responses=documented(404, 409, 429),
)
async def get_diverse(
    service: TheService, stream: TheStream, query: Annotated[questions.DiverseQuery, Query()]
) -> Response:
    """The k most different points, and a bound on the optimum. The stream needs `diverse`."""
    question = questions.complete_diverse(query.question(), stream)
    return _dated(*await service.solve(stream, question, fresh=query.fresh))


def _dated(answer: AnyAnswer, view: View) -> Response:
    # The age is a header, so that the same snapshots always give the same body.
    headers = {} if view.age is None else {"Age": str(int(view.age))}
    return JSONResponse(answer.to_dict() | {"as_of": view.written_at}, headers=headers)


@routes.post(
    "/{name}/points",
    status_code=202,
    dependencies=only(),
    responses=documented(404, 408, 413, 415, 429),
    openapi_extra={"requestBody": {"required": True, "content": {t: {} for t in _POINT_TYPES}}},
)
async def post_points(
    request: Request, service: TheService, stream: TheStream
) -> schemas.Published:
    """Publish a JSON object, an array of them, JSON Lines or an Arrow IPC stream."""
    if request.headers.get("content-type", "").startswith(("text/csv", "multipart/")):
        raise HTTPException(415, "Points must be JSON or Arrow; `kcenter publish` reads files.")
    body = await read_body(request, POINTS_BYTES)
    if not body.strip():
        raise InputError("The body is empty; it must hold points as JSON or Arrow.")
    return await service.publish(stream, body)
