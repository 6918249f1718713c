"""Reading schemas through the HTTP API of Confluent's Schema Registry, which others offer too."""

from __future__ import annotations

import ssl
import time
from contextlib import suppress
from functools import partial
from urllib.parse import quote

import httpx
import msgspec

from kcenter_service.config import RegistrySettings
from kcenter_service.records.flaws import REASON_CHARACTERS, Flaw
from kcenter_service.registry.errors import RegistryError
from kcenter_service.runtime import tls
from kcenter_service.wording import shorten

#: Short, since a worker's other streams may wait behind this one meanwhile.
_TIMEOUT_SECONDS = 3
_RETRY_SECONDS = 1
#: With the status 404, the codes for a subject, a version and a schema that it does not have.
_UNKNOWN = (40401, 40402, 40403)


class Reference(msgspec.Struct, frozen=True):
    """Another schema that one needs, and the name by which it knows that."""

    name: str
    subject: str
    version: int


class StoredSchema(msgspec.Struct, rename="camel"):
    """A registry's reply."""

    schema: str
    schema_type: str | None = None
    references: list[Reference] | None = None


class _RegistryProblem(msgspec.Struct):
    error_code: int


class RegistryClient:
    """Its calls raise a `Flaw` for a schema that the registry does not know."""

    def __init__(self, settings: RegistrySettings, patience: float) -> None:
        self._url = str(settings.url).rstrip("/")
        self._patience = patience
        secret = settings.password.get_secret_value() if settings.password else ""
        self._login = (settings.username, secret) if settings.username else None
        self._trusted: ssl.SSLContext = tls.client_context("schema_registry", settings.ca_file)

    def by_id(self, number: int) -> StoredSchema:
        return self._get(f"/schemas/ids/{number}", f"the schema id {number}")

    def by_reference(self, reference: Reference) -> StoredSchema:
        path = f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
        return self._get(path, f"the reference {shorten(reference.name)!r}")

    def ping(self) -> None:
        """Raise a `RegistryError` unless the registry answers us."""
        with suppress(Flaw):
            self.by_id(1)

    def _get(self, path: str, what: str) -> StoredSchema:
        deadline = time.monotonic() + self._patience
        while True:
            try:
                return self._get_once(path, what)
            except RegistryError:
                if time.monotonic() >= deadline:
                    raise
            time.sleep(_RETRY_SECONDS)

    def _get_once(self, path: str, what: str) -> StoredSchema:
        def failure(how: str) -> RegistryError:
            retry = partial(self._get_once, path, what)
            return RegistryError(f"The schema registry at {self._url} {how}.", retry)

        try:
            reply = httpx.get(
                self._url + path,
                params={"deleted": "true"},  # Records outlive a subject that is softly deleted.
                auth=self._login,
                verify=self._trusted,
                timeout=_TIMEOUT_SECONDS,
            )
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            reason = shorten(str(error) or type(error).__name__, REASON_CHARACTERS)
            raise failure(f"does not answer ({reason})") from None
        if reply.status_code in (401, 403):
            raise failure("refuses us; check schema_registry.username and password")
        with suppress(msgspec.DecodeError):
            if reply.is_success:
                return msgspec.json.decode(reply.content, type=StoredSchema)
            # Any other 404 may come from a wrong URL, and must not reject every record.
            if msgspec.json.decode(reply.content, type=_RegistryProblem).error_code in _UNKNOWN:
                raise Flaw("schema", f"The schema registry does not know {what}.")
        raise failure(f"gave no schema (status {reply.status_code}); check schema_registry.url")
