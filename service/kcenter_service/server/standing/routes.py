"""The standing answer over HTTP."""

import asyncio
import json
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from kcenter.answer import Answer
from kcenter_service.server import schemas
from kcenter_service.server.answers import BusyError
from kcenter_service.server.problems import documented
from kcenter_service.server.replies import FORMATS, dated_reply, require_format
from kcenter_service.server.requests import Download, Fresh, TheService, TheStream, takes
from kcenter_service.server.standing.stream import Body, StandingAnswer

#: Of each stream. Each holds a connection and a queue.
_MOST_LISTENERS = 256
#: A listener that is this many answers behind loses the oldest.
_QUEUED = 64
#: Proxies close a connection that is silent for long.
_KEEP_ALIVE_SECONDS = 15
_EVENTS = "text/event-stream"

routes = APIRouter(
    prefix="/v1/streams", tags=["streams"], responses=documented(400, 404, 409, 422, 503)
)


class CentersQuery(Fresh, Download):
    """The parameters of the standing answer."""


class EventsQuery(BaseModel):
    """The parameters of its events."""

    certificates: bool = Field(False, description="Also each new certificate of the same version.")


@routes.get(
    "/{name}/centers",
    response_model=schemas.live_answer(Answer, "StandingAnswer", standing=True),
    responses=FORMATS,
    **takes(CentersQuery),
)
async def get_centers(
    service: TheService, stream: TheStream, query: Annotated[CentersQuery, Query()]
) -> Response:
    """The default question's current answer, at once. Its centers move only when they must."""
    require_format(stream, query.format)
    return dated_reply(await service.centers(stream, fresh=query.fresh), stream, query.format)


@routes.get(
    "/{name}/centers/events",
    response_class=StreamingResponse,
    responses={200: {"content": {_EVENTS: {}}}} | documented(429),
    **takes(EventsQuery),
)
async def get_center_events(
    request: Request, service: TheService, stream: TheStream, query: Annotated[EventsQuery, Query()]
) -> Response:
    """The standing answer and then each new version of it, as server-sent events that never end."""
    await service.centers(stream, fresh=False)
    standing = service.standing[stream.name]
    if len(standing.listeners) >= _MOST_LISTENERS:
        raise BusyError(f"{_MOST_LISTENERS} others are listening to {stream.name} already.")
    events = _events(standing, request.headers.get("last-event-id"), query.certificates)
    # Or nginx would hold the events back.
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(events, headers=headers, media_type=_EVENTS)


async def _events(
    standing: StandingAnswer, seen: str | None, certificates: bool
) -> AsyncIterator[str]:
    queue: asyncio.Queue[Body] = asyncio.Queue(_QUEUED)
    standing.listen(queue)
    try:
        while True:
            try:
                async with asyncio.timeout(_KEEP_ALIVE_SECONDS):
                    body = await queue.get()
            except TimeoutError:
                yield ":\n\n"
                continue
            if str(body["version"]) != seen or certificates:
                seen = str(body["version"])
                yield f"id: {seen}\ndata: {json.dumps(body)}\n\n"
    finally:
        standing.listeners.discard(queue)
