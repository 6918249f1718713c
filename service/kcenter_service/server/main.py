"""The solver as a process."""

from kcenter.errors import InputError
from kcenter_service.config import Settings
from kcenter_service.kafka.earlier_defaults import with_stored_metrics
from kcenter_service.runtime import access, tls
from kcenter_service.runtime.monitoring import measured
from kcenter_service.runtime.process import (
    run_together,
    run_until_signal,
    serve_http,
    set_heap_limits,
)
from kcenter_service.runtime.sockets import listen
from kcenter_service.server.api import create_app
from kcenter_service.server.service import Service

#: Left to itself, glibc keeps the freed arrays of each thread that has solved, which adds a fifth
#: to the peak on the largest unions.
_HEAP_BUFFER_BYTES = 4 * 2**20
_IDLE_HEAP_BYTES = 32 * 2**20


def run_solver(settings: Settings) -> None:
    """Answer questions about every stream, until SIGINT or SIGTERM."""
    if not settings.streams:
        raise InputError("A solver needs a stream: add [streams.NAME] to the configuration.")
    access.check_exposure(settings.http, "http.host", settings.http.host)
    set_heap_limits(buffer_bytes=_HEAP_BUFFER_BYTES, idle_bytes=_IDLE_HEAP_BYTES)
    run_until_signal(_run(settings))


async def _run(settings: Settings) -> None:
    service = Service(await with_stored_metrics(settings))
    context = tls.server_context("http", settings.http)
    with listen(settings.http.host, settings.http.port) as listener:
        app = measured(create_app(service))
        await run_together(serve_http(app, listener, "solver", context), service.run())
