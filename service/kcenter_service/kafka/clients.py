"""Making, opening and closing Kafka clients.

Every client is made here, so all have the same address, timeouts, TLS and SASL.
"""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any
from weakref import WeakKeyDictionary

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaConnectionError

from kcenter_service.config import KafkaSettings
from kcenter_service.kafka import batches, connection, login
from kcenter_service.kafka.failures import OUTAGES, UnavailableError

# aiokafka has no argument for either, so they replace its classes.
batches.install()
connection.install()

#: The largest value that we write. A broker's default limit for a whole batch is 1,048,588.
RECORD_BYTES = 1_000_000
#: After this long without a reply, the broker is taken to be away.
REQUEST_SECONDS = 10
#: The pause before whatever an outage ended is tried again.
RETRY_SECONDS = 1
#: How long a broker holds a fetch that has no record yet, and so the least delay of a seek.
FETCH_WAIT_MS = 100
_IDLE_WAIT_MS = 2000
#: Short, as it only delays an exit.
_CLOSE_SECONDS = 2
#: Sixteen times aiokafka's default, since one of our records may hold thousands of points.
_BATCH_BYTES = 256 * 1024
#: What each client was made from, to find out why it could not connect.
_SETTINGS: WeakKeyDictionary[Any, KafkaSettings] = WeakKeyDictionary()


def connection_options(kafka: KafkaSettings) -> dict[str, Any]:
    """The aiokafka arguments that say where Kafka is and who we are."""
    return {
        "bootstrap_servers": kafka.bootstrap.split(","),
        "client_id": "kcenter",
        "request_timeout_ms": REQUEST_SECONDS * 1000,
        **login.security_options(kafka),
    }


def _new(kind: Any, kafka: KafkaSettings, **options: Any) -> Any:
    client = kind(**connection_options(kafka), **options)
    _SETTINGS[client] = kafka
    return client


def new_admin(kafka: KafkaSettings) -> AIOKafkaAdminClient:
    """A client that creates and describes topics."""
    return _new(AIOKafkaAdminClient, kafka)


def new_reader(
    kafka: KafkaSettings, *, committed: bool = True, idle: bool = False
) -> AIOKafkaConsumer:
    """A consumer that joins no group, by default of committed records only.

    An `idle` one costs next to nothing while no record comes. Its other requests are slow.
    """
    return _new(
        AIOKafkaConsumer,
        kafka,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed" if committed else "read_uncommitted",
        fetch_max_wait_ms=_IDLE_WAIT_MS if idle else FETCH_WAIT_MS,
        consumer_timeout_ms=_IDLE_WAIT_MS if idle else 2 * FETCH_WAIT_MS,
    )


def new_producer(
    kafka: KafkaSettings,
    *,
    idempotent: bool,
    transactional_id: str | None = None,
    record_bytes: int = RECORD_BYTES,
) -> AIOKafkaProducer:
    """A producer that waits for every replica in sync.

    Points need an idempotent one, since a retry must not store them twice. It retries for ever,
    where the other kind gives up after `REQUEST_SECONDS` and stays usable. With a
    `transactional_id` it writes in transactions and fences off earlier producers of that id. It
    gathers records into batches of at most `record_bytes`.
    """
    return _new(
        AIOKafkaProducer,
        kafka,
        acks="all",
        enable_idempotence=idempotent,
        transactional_id=transactional_id,
        max_batch_size=min(_BATCH_BYTES, record_bytes),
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
    if failure := next(filter(None, await outcomes(deliveries)), None):
        raise failure


async def outcomes(deliveries: Iterable[asyncio.Future[Any]]) -> list[BaseException | None]:
    """The same, but give each one's failure, if any."""
    # Waiting for all leaves no failure unread, and the shield leaves them to the producer.
    results = await asyncio.shield(asyncio.gather(*deliveries, return_exceptions=True))
    return [each if isinstance(each, BaseException) else None for each in results]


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
        if client in _SETTINGS and (cause := await login.why_refused(_SETTINGS[client])):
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
