"""What routes take from a request: the service, a stream and known parameters."""

from typing import Annotated, Any, get_origin

from fastapi import Depends, HTTPException, Request
from pydantic import BaseModel

from kcenter.errors import InputError
from kcenter_service.config import StreamSettings
from kcenter_service.server import questions
from kcenter_service.server.service import Service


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
