"""Asking a solver over HTTP."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from kcenter.errors import InfeasibleError, InputError, KCenterError
from kcenter.question import Question
from kcenter_service.config import load_settings

_ERRORS = {400: InputError, 404: InputError, 409: InfeasibleError, 413: InputError, 422: InputError}
# A hard question takes as long as it takes; `time_limit` is the way to bound it.
_TIMEOUT = httpx.Timeout(10, read=None)


def solver_url(host: str, port: int) -> str:
    """Where a solver that listens on `host` is reached from the same machine."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1", "": "127.0.0.1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def locate(url: str | None, config: Path | None, stream: str) -> tuple[str, str | None]:
    """The solver's URL, and the stream's metric if the configuration was needed and has it."""
    if url is not None:
        return url, None
    settings = load_settings(config)
    metric = settings.streams[stream].layout.metric if stream in settings.streams else None
    return solver_url(settings.http.host, settings.http.port), metric


def ask(url: str, stream: str, question: Question, *, fresh: bool) -> dict[str, Any]:
    """The answer as JSON, or the error that the solver's refusal stands for."""
    path = f"/v1/streams/{quote(stream, safe='')}/solution"
    parameters = {"fresh": "true"} if fresh else {}
    return _request("POST", url, path, "centers", params=parameters, json=question.to_dict())


def describe(url: str, stream: str) -> dict[str, Any]:
    """A stream's counts and lag."""
    return _request("GET", url, f"/v1/streams/{quote(stream, safe='')}", "points")


def start_replay(url: str, stream: str, names: dict[str, Any]) -> dict[str, Any]:
    """The new job. `names` are its question and its options."""
    path = f"/v1/streams/{quote(stream, safe='')}/replays"
    return _request("POST", url, path, "state", json=names)


def get_replay(url: str, job_id: str) -> dict[str, Any]:
    """A job as it is now."""
    return _request("GET", url, f"/v1/replays/{quote(job_id, safe='')}", "state")


def cancel_replay(url: str, job_id: str) -> dict[str, Any]:
    """The job after it has ended."""
    return _request("DELETE", url, f"/v1/replays/{quote(job_id, safe='')}", "state")


def _request(method: str, url: str, path: str, expected_key: str, **parts: Any) -> dict[str, Any]:
    try:
        # A proxy named in the environment cannot reach this machine's loopback.
        remote = httpx.URL(url).host not in ("127.0.0.1", "localhost", "::1")
        response = httpx.request(
            method, url.rstrip("/") + path, timeout=_TIMEOUT, trust_env=remote, **parts
        )
    except (httpx.InvalidURL, httpx.UnsupportedProtocol):
        raise InputError(f"{url!r} is not a URL such as http://127.0.0.1:8080.") from None
    except httpx.HTTPError as error:
        raise KCenterError(
            f"No solver answers at {url} ({error}); `kcenter serve` starts one."
        ) from None
    try:
        body = dict(response.json())
    except (ValueError, TypeError):
        body = {}
    if response.is_success and expected_key in body:
        return body
    if response.is_error and "detail" in body:
        raise _ERRORS.get(response.status_code, KCenterError)(str(body["detail"]))
    raise KCenterError(f"{url} gave HTTP {response.status_code}, and no reply of a solver's.")
