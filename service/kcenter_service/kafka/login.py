"""Securing a connection with TLS and SASL, and finding out why a broker refuses one."""

from __future__ import annotations

import asyncio
import ssl
from functools import cache
from typing import Any

from aiokafka import errors
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.metadata import MetadataRequest

from kcenter.errors import InputError
from kcenter_service.config import KafkaSettings
from kcenter_service.kafka.oauth import TokenError, TokenProvider
from kcenter_service.runtime import tls

#: Short, as it only delays an error message.
_PROBE_SECONDS = 3

_token_provider = cache(TokenProvider)


def security_options(kafka: KafkaSettings) -> dict[str, Any]:
    """The aiokafka arguments that secure a connection."""
    chosen: dict[str, Any] = {"security_protocol": kafka.security_protocol}
    if kafka.uses_tls:
        chosen["ssl_context"] = _tls_context(kafka)
    if kafka.uses_oauth:
        chosen["sasl_mechanism"] = kafka.sasl_mechanism
        chosen["sasl_oauth_token_provider"] = _token_provider(kafka)
    elif kafka.uses_sasl:
        # Checked only here, so that `kcenter query` can share the file without the password.
        if not (kafka.sasl_mechanism and kafka.username and kafka.password):
            raise InputError(
                f"{kafka.security_protocol} needs kafka.sasl_mechanism, kafka.username and "
                "kafka.password (KCENTER_KAFKA__PASSWORD)."
            )
        chosen["sasl_mechanism"] = kafka.sasl_mechanism
        chosen["sasl_plain_username"] = kafka.username
        chosen["sasl_plain_password"] = kafka.password.get_secret_value()
    return chosen


@cache
def _tls_context(kafka: KafkaSettings) -> ssl.SSLContext:
    context = tls.client_context("kafka", kafka.ca_file)
    tls.load_certificate(context, "kafka", kafka)
    return context


async def why_refused(kafka: KafkaSettings) -> str | None:
    """A sentence that says why a broker refuses us, or `None` if no broker does.

    aiokafka reports every failure to connect alike, so this connects once more to see the cause.
    """
    if kafka.uses_oauth:
        try:
            await _token_provider(kafka).token()
        except TokenError as error:
            return str(error.args[0])
    hosts = collect_hosts(kafka.bootstrap.split(","), randomize=False)
    causes = await asyncio.gather(*(_probe(kafka, host, port) for host, port, _ in hosts))
    return next((f"Kafka at {kafka.bootstrap} {cause}." for cause in causes if cause), None)


async def _probe(kafka: KafkaSettings, host: str, port: int) -> str | None:
    try:
        async with asyncio.timeout(_PROBE_SECONDS):
            connection = await create_conn(
                host, port, client_id="kcenter", **security_options(kafka)
            )
            try:
                await connection.send(MetadataRequest([]))
            finally:
                connection.close()
    except ssl.SSLCertVerificationError as error:
        cause = error.verify_message.rstrip(".")
        return f"has a certificate that is not trusted ({cause}); check kafka.ca_file and bootstrap"
    except errors.SaslAuthenticationFailed:
        if kafka.uses_oauth:
            return "refused the token; check kafka.oauth_scope, and the audience that it expects"
        return f"refused kafka.username and kafka.password for {kafka.sasl_mechanism}"
    except errors.UnsupportedSaslMechanismError:
        return f"does not offer {kafka.sasl_mechanism}; check kafka.sasl_mechanism"
    except errors.IllegalSaslStateError:
        return "does not use SASL on that port; check kafka.security_protocol"
    except (ssl.SSLError, ConnectionResetError, errors.KafkaConnectionError):
        # One sentence for these, as the broker's TLS alert may be lost when it hangs up.
        also = ", and kafka.cert_file if it wants a client certificate" if kafka.uses_tls else ""
        return f"hung up; check that its security_protocol is {kafka.security_protocol}{also}"
    except (OSError, errors.KafkaError):
        pass
    return None
