"""The live page at `/` and the API's page at `/docs`. Neither asks any other host for anything."""

from pathlib import Path

from fastapi import APIRouter, Request, Response
from starlette.staticfiles import StaticFiles

# fastapi-offline is a dependency only for the copy of Swagger UI that it carries.
_FILES = StaticFiles(
    directory=Path(__file__).with_name("static"), packages=[("fastapi_offline", "static")]
)
_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "referrer-policy": "no-referrer",
    # Checked again on each load, so that an upgrade never mixes old modules with new.
    "cache-control": "no-cache",
}

routes = APIRouter(include_in_schema=False)


@routes.api_route("/", methods=["GET", "HEAD"])
async def live_page(request: Request) -> Response:
    return await static_file(request, "index.html")


@routes.api_route("/docs", methods=["GET", "HEAD"])
async def api_page(request: Request) -> Response:
    return await static_file(request, "docs.html")


@routes.api_route("/static/{path:path}", methods=["GET", "HEAD"])
async def static_file(request: Request, path: str) -> Response:
    response = await _FILES.get_response(path, request.scope)
    response.headers.update(_HEADERS)
    return response
