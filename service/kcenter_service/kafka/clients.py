"""Every Kafka client is made here, from one set of connection options."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any
from weakref import WeakKeyDictionary

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaConnectionError, KafkaError, NodeNotReadyError

from kcenter.errors import KCenterError
from kcenter_service.config import KafkaSettings
from kcenter_service.kafka import security

#: The largest value that we write. A broker's default limit for a whole batch is 1,048,588.
RECORD_BYTES = 1_000_000
REQUEST_SECONDS = 10
_CLOSE_SECONDS = 2
#: What each client was made from, to find out why it could not connect.
_SETTINGS: WeakKeyDictionary[Any, KafkaSettings] = WeakKeyDictionary()


class UnavailableError(KCenterError):
    """Something that this needs is not there now; a later try may work."""


#: What a call raises when the broker is away or busy.
OUTAGES = (KafkaError, OSError, UnavailableError)


def connection_options(kafka: KafkaSettings) -> dict[str, Any]:
    """The aiokafka arguments that say where Kafka is and who we are."""
    return {
        "bootstrap_servers": kafka.bootstrap.split(","),
        "client_id": "kcenter",
        "request_timeout_ms": REQUEST_SECONDS * 1000,
        **security.options(kafka),
    }


def _new(kind: Any, kafka: KafkaSettings, **options: Any) -> Any:
    client = kind(**connection_options(kafka), **options)
    _SETTINGS[client] = kafka
    return client


def new_admin(kafka: KafkaSettings) -> AIOKafkaAdminClient:
    """A client for topics."""
    return _new(AIOKafkaAdminClient, kafka)


def new_reader(kafka: KafkaSettings, *, committed: bool = True) -> AIOKafkaConsumer:
    """A consumer that joins no group, by default of committed records only."""
    return _new(
        AIOKafkaConsumer,
        kafka,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed" if committed else "read_uncommitted",
        fetch_max_wait_ms=100,
    )


def new_producer(
    kafka: KafkaSettings, *, idempotent: bool, transactions: str | None = None
) -> AIOKafkaProducer:
    """A producer that waits for every replica in sync.

    Points need an idempotent one, since a retry must not store them twice. It retries for ever,
    where the other kind gives up after `REQUEST_SECONDS` and stays usable. With `transactions`,
    an id, it writes in transactions and fences off earlier producers of that id.
    """
    return _new(
        AIOKafkaProducer,
        kafka,
        acks="all",
        enable_idempotence=idempotent,
        transactional_id=transactions,
        max_batch_size=256 * 1024,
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
        if client in _SETTINGS and (cause := await security.why_refused(_SETTINGS[client])):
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
