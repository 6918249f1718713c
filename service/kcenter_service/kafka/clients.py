"""Making, opening and closing Kafka clients, and explaining why one failed.

Every client is made here, so all have the same address, timeouts, TLS and SASL. A call that fails
because the broker is away raises one of `OUTAGES`, which `explain` turns into a sentence.
"""

from __future__ import annotations

import asyncio
import ssl
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import KafkaConnectionError, KafkaError, NodeNotReadyError
from aiokafka.protocol.metadata import MetadataRequest

from kcenter.errors import InputError, KCenterError
from kcenter_service.config import KafkaSettings
from kcenter_service.runtime import tls

#: The largest value that we write. A broker's default limit for a whole batch is 1,048,588.
RECORD_BYTES = 1_000_000
#: After this long without a reply, the broker is taken to be away.
REQUEST_SECONDS = 10
#: The pause before whatever an outage ended is tried again.
RETRY_SECONDS = 1
#: How long a broker holds a fetch that has no record yet, and so the least delay of a seek.
FETCH_WAIT_MS = 100
#: These two are short, as they only delay an exit or an error message.
_CLOSE_SECONDS = 2
_PROBE_SECONDS = 3
#: Sixteen times aiokafka's default, since one of our records may hold thousands of points.
_BATCH_BYTES = 256 * 1024
#: What each client was made from, to find out why it could not connect.
_SETTINGS: WeakKeyDictionary[Any, KafkaSettings] = WeakKeyDictionary()


class UnavailableError(KCenterError):
    """Kafka, or some data in it, cannot be reached now. A later try may work."""


#: What a call raises when the broker is away or busy.
OUTAGES = (KafkaError, OSError, UnavailableError)


def connection_options(kafka: KafkaSettings) -> dict[str, Any]:
    """The aiokafka arguments that say where Kafka is and who we are."""
    return {
        "bootstrap_servers": kafka.bootstrap.split(","),
        "client_id": "kcenter",
        "request_timeout_ms": REQUEST_SECONDS * 1000,
        **_security_options(kafka),
    }


def _new(kind: Any, kafka: KafkaSettings, **options: Any) -> Any:
    client = kind(**connection_options(kafka), **options)
    _SETTINGS[client] = kafka
    return client


def new_admin(kafka: KafkaSettings) -> AIOKafkaAdminClient:
    """A client that creates and describes topics."""
    return _new(AIOKafkaAdminClient, kafka)


def new_reader(kafka: KafkaSettings, *, committed: bool = True) -> AIOKafkaConsumer:
    """A consumer that joins no group, by default of committed records only."""
    return _new(
        AIOKafkaConsumer,
        kafka,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed" if committed else "read_uncommitted",
        fetch_max_wait_ms=FETCH_WAIT_MS,
    )


def new_producer(
    kafka: KafkaSettings, *, idempotent: bool, transactional_id: str | None = None
) -> AIOKafkaProducer:
    """A producer that waits for every replica in sync.

    Points need an idempotent one, since a retry must not store them twice. It retries for ever,
    where the other kind gives up after `REQUEST_SECONDS` and stays usable. With a
    `transactional_id` it writes in transactions and fences off earlier producers of that id.
    """
    return _new(
        AIOKafkaProducer,
        kafka,
        acks="all",
        enable_idempotence=idempotent,
        transactional_id=transactional_id,
        max_batch_size=_BATCH_BYTES,
    )


async def send_all(
    producer: AIOKafkaProducer,
    topic: str,
    records: Iterable[tuple[bytes, bytes | None]],
    **options: Any,
) -> None:
    """Send keys with their values, and return when Kafka has them all."""
    deliveries = [await producer.send(topic, value, key, **options) for key, value in records]
    await acknowledged(deliveries)


async def acknowledged(deliveries: Iterable[asyncio.Future[Any]]) -> None:
    """Wait for what `producer.send` returned, and raise the first failure."""
    # Waiting for all leaves no failure unread, and the shield leaves them to the producer.
    for outcome in await asyncio.shield(asyncio.gather(*deliveries, return_exceptions=True)):
        if isinstance(outcome, BaseException):
            raise outcome


@asynccontextmanager
async def opened(client: Any) -> AsyncIterator[Any]:
    """Start an aiokafka client, and close it afterwards."""
    try:
        await _start(client)
        yield client
    finally:
        await close(client)


async def _start(client: Any) -> None:
    try:
        await client.start()
    except KafkaConnectionError as error:
        if client in _SETTINGS and (cause := await _why_refused(_SETTINGS[client])):
            raise UnavailableError(cause) from error
        raise


async def close(client: Any) -> None:
    """Close a client without waiting long for a broker that is away."""
    stop = client.close if isinstance(client, AIOKafkaAdminClient) else client.stop
    # In a task, since aiokafka lets the cancellation of its own tasks escape from `stop`.
    closing = asyncio.ensure_future(stop())
    await asyncio.wait([closing], timeout=_CLOSE_SECONDS)
    closing.cancel()
    with suppress(asyncio.CancelledError, *OUTAGES):
        await closing


@contextmanager
def explained(kafka: KafkaSettings) -> Iterator[None]:
    """Turn any of `OUTAGES` into an `UnavailableError` that a user can read."""
    try:
        yield
    except OUTAGES as error:
        raise UnavailableError(explain(kafka, error)) from error


def explain(kafka: KafkaSettings, error: BaseException) -> str:
    """One sentence about one of `OUTAGES`."""
    if isinstance(error, UnavailableError):
        return str(error)
    if isinstance(error, KafkaConnectionError | NodeNotReadyError | OSError):
        return f"Kafka does not answer at {kafka.bootstrap}."
    return f"Kafka at {kafka.bootstrap} failed a request: {str(error).rstrip('.')}."


def _security_options(kafka: KafkaSettings) -> dict[str, Any]:
    """The aiokafka arguments that secure a connection."""
    chosen: dict[str, Any] = {"security_protocol": kafka.security_protocol}
    if kafka.uses_tls:
        chosen["ssl_context"] = _tls_context(kafka)
    if kafka.uses_sasl:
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


async def _why_refused(kafka: KafkaSettings) -> str | None:
    """A sentence that says why a broker refuses us, or `None` if no broker does.

    aiokafka reports every failure to connect alike, so this connects once more to see the cause.
    """
    hosts = collect_hosts(kafka.bootstrap.split(","), randomize=False)
    causes = await asyncio.gather(*(_probe(kafka, host, port) for host, port, _ in hosts))
    return next((f"Kafka at {kafka.bootstrap} {cause}." for cause in causes if cause), None)


async def _probe(kafka: KafkaSettings, host: str, port: int) -> str | None:
    try:
        async with asyncio.timeout(_PROBE_SECONDS):
            connection = await create_conn(
                host, port, client_id="kcenter", **_security_options(kafka)
            )
            try:
                await connection.send(MetadataRequest([]))
            finally:
                connection.close()
    except ssl.SSLCertVerificationError as error:
        cause = error.verify_message.rstrip(".")
        return f"has a certificate that is not trusted ({cause}); check kafka.ca_file and bootstrap"
    except errors.SaslAuthenticationFailed:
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
