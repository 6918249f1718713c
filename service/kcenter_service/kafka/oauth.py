"""Tokens for OAUTHBEARER, by the client credentials grant of RFC 6749, section 4.4."""

from __future__ import annotations

import asyncio
import ssl
import threading
import time
from contextlib import suppress
from typing import Annotated
from urllib.parse import quote_plus

import httpx
import msgspec
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaError

from kcenter.errors import InputError
from kcenter_service.config import KafkaSettings
from kcenter_service.wording import shorten

#: Less than a request to Kafka may take, since a connection waits for the token.
_TIMEOUT_SECONDS = 4
#: Every client that reconnects asks for a token, so a failure is remembered this long.
_RETRY_SECONDS = 1


class TokenError(KafkaError):  # type: ignore[misc]
    """There is no token. As a `KafkaError`, it makes aiokafka try again later."""


class _Grant(msgspec.Struct):
    access_token: Annotated[str, msgspec.Meta(pattern=r"\A[!-~]+\Z")]
    #: A server need not say, and few tokens last less than this.
    expires_in: float = 120


class _Refusal(msgspec.Struct):
    error: str


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """One token for all of a process's connections, on any thread."""

    def __init__(self, kafka: KafkaSettings) -> None:
        if not (kafka.oauth_token_url and kafka.oauth_client_id and kafka.oauth_client_secret):
            raise InputError(
                "OAUTHBEARER needs kafka.oauth_token_url, kafka.oauth_client_id and "
                "kafka.oauth_client_secret (KCENTER_KAFKA__OAUTH_CLIENT_SECRET)."
            )
        self._url = kafka.oauth_token_url
        secret = kafka.oauth_client_secret.get_secret_value()
        self._client = quote_plus(kafka.oauth_client_id), quote_plus(secret)
        self._form = {"grant_type": "client_credentials"}
        self._form |= {"scope": kafka.oauth_scope} if kafka.oauth_scope else {}
        self._trusted = ssl.create_default_context()
        if kafka.ca_file:
            self._trusted.load_verify_locations(kafka.ca_file)
        self._lock = threading.Lock()
        self._token = self._failure = ""
        self._renew_at = self._expires_at = 0.0

    async def token(self) -> str:
        return await asyncio.to_thread(self._current)

    def _current(self) -> str:
        """Renewed at half its life, so the other half can outlast an outage of the server."""
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                try:
                    grant = self._ask()
                except TokenError as error:
                    self._failure, self._renew_at = error.args[0], time.monotonic() + _RETRY_SECONDS
                else:
                    self._token, self._expires_at = grant.access_token, now + grant.expires_in
                    self._renew_at = now + grant.expires_in / 2
                    return self._token
            if time.monotonic() >= self._expires_at:
                raise TokenError(self._failure)
            return self._token

    def _ask(self) -> _Grant:
        server = f"The token server at {self._url}"
        try:
            reply = httpx.post(
                self._url,
                data=self._form,
                auth=self._client,
                timeout=_TIMEOUT_SECONDS,
                verify=self._trusted,
            )
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise TokenError(f"{server} does not answer ({shorten(str(error))}).") from None
        if not reply.is_success:
            code = f"status {reply.status_code}"
            with suppress(msgspec.DecodeError):
                code += f", {shorten(msgspec.json.decode(reply.content, type=_Refusal).error)!r}"
            raise TokenError(
                f"{server} refused us ({code}); check kafka.oauth_client_id, "
                "oauth_client_secret and oauth_scope."
            )
        try:
            # Not strict, since some servers give `expires_in` as text.
            return msgspec.json.decode(reply.content, type=_Grant, strict=False)
        except msgspec.DecodeError:
            raise TokenError(f"{server} gave no token; check kafka.oauth_token_url.") from None
