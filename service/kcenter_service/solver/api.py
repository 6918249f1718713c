"""The HTTP routes."""

from importlib.metadata import version
from typing import Annotated, Any, get_origin

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from kcenter.errors import InputError
from kcenter_service.config import StreamSettings
from kcenter_service.kafka.splitting import TooLargeError
from kcenter_service.monitoring import monitoring_routes
from kcenter_service.solver import questions, schemas
from kcenter_service.solver.problems import documented, handle_errors
from kcenter_service.solver.service import Service

POINTS_BYTES = 64 * 2**20
QUESTION_BYTES = 4 * 2**20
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
    app.include_router(monitoring_routes(service.why_not_ready))
    handle_errors(app)
    return app


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


async def _stream(name: str, service: TheService) -> StreamSettings:
    try:
        return service.settings.stream(name)
    except InputError as error:
        raise HTTPException(404, str(error)) from None


TheStream = Annotated[StreamSettings, Depends(_stream)]


def _only(query: type[BaseModel] | None = None) -> list[Any]:
    """Refuse query parameters that `query` lacks, and repeats of those that take one value."""
    known = query.model_fields if query else {}

    async def check(request: Request) -> None:
        given = request.query_params
        questions.refuse_unknown("parameter", given, known)
        for name in given:
            if len(given.getlist(name)) > 1 and get_origin(known[name].annotation) is not list:
                raise InputError(f"{name} is given more than once.")

    return [Depends(check)]


async def _body(request: Request, limit: int) -> bytes:
    if request.headers.get("content-encoding", "identity") != "identity":
        raise HTTPException(415, "The body must not be compressed.")
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise TooLargeError(f"The body is larger than the limit of {limit // 2**20} MiB.")
    return bytes(body)


@routes.get("", dependencies=_only())
async def list_streams(service: TheService) -> schemas.Streams:
    """Every stream's counts."""
    streams = service.settings.streams.values()
    return schemas.Streams(streams=[await service.status(stream) for stream in streams])


@routes.get("/{name}", dependencies=_only(), responses=documented(404))
async def get_stream(service: TheService, stream: TheStream) -> schemas.StreamStatus:
    """One stream's counts."""
    return await service.status(stream)


@routes.get(
    "/{name}/solution",
    dependencies=_only(questions.QuestionQuery),
    response_model=schemas.Answer,
    responses=documented(404, 409, 429),
)
async def get_solution(
    service: TheService, stream: TheStream, query: Annotated[questions.QuestionQuery, Query()]
) -> Response:
    """Centers and their certificate. What is not given comes from the default question."""
    answer = await service.solve(stream, query.question(), fresh=query.fresh)
    return JSONResponse(answer.to_dict())


@routes.post(
    "/{name}/solution",
    dependencies=_only(questions.Freshness),
    response_model=schemas.Answer,
    responses=documented(404, 409, 413, 415, 429),
    openapi_extra={
        "requestBody": {"content": {"application/json": {"schema": questions.BODY_SCHEMA}}}
    },
)
async def post_solution(
    request: Request,
    service: TheService,
    stream: TheStream,
    query: Annotated[questions.Freshness, Query()],
) -> Response:
    """The same, with the question as JSON."""
    question, fresh = questions.from_body(await _body(request, QUESTION_BYTES))
    answer = await service.solve(stream, question, fresh=fresh or query.fresh)
    return JSONResponse(answer.to_dict())


@routes.post(
    "/{name}/points",
    status_code=202,
    dependencies=_only(),
    responses=documented(404, 413, 415),
    openapi_extra={"requestBody": {"required": True, "content": {t: {} for t in _POINT_TYPES}}},
)
async def post_points(
    request: Request, service: TheService, stream: TheStream
) -> schemas.Published:
    """Publish a JSON object, an array of them, JSON Lines or an Arrow IPC stream."""
    if request.headers.get("content-type", "").startswith(("text/csv", "multipart/")):
        raise HTTPException(415, "Points must be JSON or Arrow; `kcenter publish` reads files.")
    body = await _body(request, POINTS_BYTES)
    if not body.strip():
        raise InputError("The body is empty; it must hold points as JSON or Arrow.")
    return await service.publish(stream, body)
