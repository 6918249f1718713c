"""An answer as an HTTP response, in each of its formats."""

from __future__ import annotations

from typing import Any, Literal

from fastapi import Response
from fastapi.responses import JSONResponse

from kcenter_service.config import StreamSettings
from kcenter_service.exports import to_csv, to_geojson
from kcenter_service.files.axes import Axes
from kcenter_service.runtime.monitoring import age
from kcenter_service.server.view import View

Format = Literal["json", "geojson", "csv"]

_DOWNLOADS = {"geojson": (to_geojson, "application/geo+json"), "csv": (to_csv, "text/csv")}
#: For the `responses` of a route that takes `format`.
FORMATS: dict[int | str, dict[str, Any]] = {
    200: {"content": {media_type: {} for _, media_type in _DOWNLOADS.values()}}
}


def require_format(stream: StreamSettings, form: Format) -> None:
    """Refuse a format that does not suit the stream, before any time goes into an answer."""
    if form == "geojson":
        Axes.of(stream.layout).require_on_map()


def reply(body: dict[str, Any], view: View, form: Format = "json") -> Response:
    """`body`, with the time of the snapshots that it comes from."""
    return dated_reply(body | {"as_of": view.written_at}, view.stream, form)


def dated_reply(body: dict[str, Any], stream: StreamSettings, form: Format = "json") -> Response:
    """The same, for a body that has its `as_of`."""
    # The age is a header, so that the same snapshots always give the same body.
    headers = {} if body["as_of"] is None else {"Age": str(int(age(body["as_of"])))}
    if form == "json":
        return JSONResponse(body, headers=headers)
    return download(body, stream, form, headers)


def download(
    answer: dict[str, Any], stream: StreamSettings, form: Format, headers: dict[str, str]
) -> Response:
    """An answer as a file of one of the formats other than JSON."""
    render, media_type = _DOWNLOADS[form]
    # A stream's name has only letters, digits, dots and dashes.
    name = {"Content-Disposition": f'attachment; filename="{stream.name}.{form}"'}
    return Response(render(answer, Axes.of(stream.layout)), 200, headers | name, media_type)
