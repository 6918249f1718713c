"""What routes take from a request: the service, a stream, known parameters and a bounded body."""

from typing import Annotated, Any, get_origin

from fastapi import Depends, HTTPException, Request
from pydantic import BaseModel

from kcenter.errors import InputError
from kcenter_service.config import StreamSettings
from kcenter_service.kafka.splitting import TooLargeError
from kcenter_service.solver import questions
from kcenter_service.solver.service import Service

QUESTION_BYTES = 4 * 2**20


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


def only(query: type[BaseModel] | None = None) -> list[Any]:
    """Refuse query parameters that `query` lacks, and repeats of those that take one value."""
    known = query.model_fields if query else {}

    async def check(request: Request) -> None:
        given = request.query_params
        questions.refuse_unknown("parameter", given, known)
        for name in given:
            if len(given.getlist(name)) > 1 and get_origin(known[name].annotation) is not list:
                raise InputError(f"{name} is given more than once.")

    return [Depends(check)]


async def read_body(request: Request, limit: int) -> bytes:
    """The whole body, unless it is longer than `limit` bytes."""
    if request.headers.get("content-encoding", "identity") != "identity":
        raise HTTPException(415, "The body must not be compressed.")
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise TooLargeError(f"The body is larger than the limit of {limit // 2**20} MiB.")
    return bytes(body)
