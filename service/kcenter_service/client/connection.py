"""Asking a solver over HTTP."""

from __future__ import annotations

import ssl
from typing import Any
from urllib.parse import quote

import httpx

from kcenter.errors import InfeasibleError, InputError, KCenterError
from kcenter_service.config import HttpSettings
from kcenter_service.questions import KINDS, AnyQuestion
from kcenter_service.runtime import tls
from kcenter_service.runtime.sockets import is_loopback

_ERRORS = {400: InputError, 404: InputError, 409: InfeasibleError, 413: InputError, 422: InputError}
# A hard question takes as long as it takes; `time_limit` is the way to bound it.
_TIMEOUT = httpx.Timeout(10, read=None)


class HttpConnection:
    """The solver at `url`, or else the one that `http` makes listen on this machine.

    Each call gives the reply's JSON, or raises the error that the solver's refusal stands for.
    """

    def __init__(self, http: HttpSettings, url: str | None = None) -> None:
        self._http = http
        self._base = _parsed(_own_url(http) if url is None else url)
        #: For messages, so without what may hold a secret.
        self.url = str(self._base.copy_with(userinfo=b"", query=None, fragment=None)).rstrip("/")
        self._trust = tls.client_context("http", http.ca_file) if self._is_secure else True

    @property
    def _is_secure(self) -> bool:
        return self._base.scheme == "https"

    def ask(
        self, stream: str, question: AnyQuestion, *, fresh: bool, last: str | None = None
    ) -> dict[str, Any]:
        """The answer."""
        path = f"{_route(stream)}/{KINDS[type(question)].route}"
        when = ({"fresh": "true"} if fresh else {}) | ({} if last is None else {"last": last})
        return self._request("POST", path, "centers", params=when, json=question.to_dict())

    def centers(self, stream: str, *, fresh: bool) -> dict[str, Any]:
        """The standing answer."""
        params = {"fresh": "true"} if fresh else {}
        return self._request("GET", f"{_route(stream)}/centers", "centers", params=params)

    def publish(self, stream: str, body: bytes) -> None:
        """Return once Kafka has the points of `body`."""
        self._request("POST", f"{_route(stream)}/points", "records", writes=True, content=body)

    def describe(self, stream: str) -> dict[str, Any]:
        """A stream's counts and lag."""
        return self._request("GET", _route(stream), "points")

    def start_replay(self, stream: str, names: dict[str, Any]) -> dict[str, Any]:
        """The new job. `names` are its question and its options."""
        path = f"{_route(stream)}/replays"
        return self._request("POST", path, "state", writes=True, json=names)

    def get_replay(self, job_id: str) -> dict[str, Any]:
        """A job as it is now."""
        return self._request("GET", f"/v1/replays/{quote(job_id, safe='')}", "state")

    def cancel_replay(self, job_id: str) -> dict[str, Any]:
        """The job after it has ended."""
        path = f"/v1/replays/{quote(job_id, safe='')}"
        return self._request("DELETE", path, "state", writes=True)

    def _request(
        self, method: str, path: str, expected_key: str, *, writes: bool = False, **parts: Any
    ) -> dict[str, Any]:
        read, write = self._http.token, self._http.write_token
        token = (write or read) if writes else (read or write)
        try:
            response = httpx.request(
                method,
                str(self._base).rstrip("/") + path,
                headers={"authorization": f"Bearer {token.get_secret_value()}"} if token else None,
                verify=self._trust,
                timeout=_TIMEOUT,
                # A proxy named in the environment cannot reach this machine's loopback.
                trust_env=not is_loopback(self._base.host),
                **parts,
            )
        except httpx.HTTPError as error:
            raise KCenterError(self._why_unreached(error)) from None
        if response.status_code == 401:
            problem = "refused the token" if token else "needs a token"
            keys = "http.write_token or http.token" if writes else "http.token"
            raise KCenterError(
                f"The solver at {self.url} {problem}; set {keys} (KCENTER_HTTP__TOKEN)."
            )
        try:
            body = dict(response.json())
        except (ValueError, TypeError):
            body = {}
        if response.is_success and expected_key in body:
            return body
        if response.is_error and "detail" in body:
            raise _ERRORS.get(response.status_code, KCenterError)(str(body["detail"]))
        raise KCenterError(
            f"{self.url} gave HTTP {response.status_code}, and no reply of a solver's."
        )

    def _why_unreached(self, error: httpx.HTTPError) -> str:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, ssl.SSLError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, ssl.SSLCertVerificationError):
            return (
                f"The certificate of {self.url} is not trusted "
                f"({cause.verify_message.rstrip('.')}); check http.ca_file and the URL's host."
            )
        if cause is not None or isinstance(error, httpx.RemoteProtocolError | httpx.ReadError):
            other = "http" if self._is_secure else "https"
            return f"{self.url} hung up; the solver has stopped, or its URL begins {other}://."
        return f"No solver answers at {self.url} ({error}); `kcenter serve` starts one."


def _route(stream: str) -> str:
    return f"/v1/streams/{quote(stream, safe='')}"


def _own_url(http: HttpSettings) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1", "": "127.0.0.1"}.get(http.host, http.host)
    scheme = "https" if http.cert_file else "http"
    return f"{scheme}://[{host}]:{http.port}" if ":" in host else f"{scheme}://{host}:{http.port}"


def _parsed(url: str) -> httpx.URL:
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host:
        raise InputError("The solver's address is not a URL such as http://127.0.0.1:8080.")
    return parsed
