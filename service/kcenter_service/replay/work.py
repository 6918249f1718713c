"""What a job's process does: solve over the topic, and write each point's center if asked to."""

from __future__ import annotations

import asyncio
import json
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice

import msgspec
from aiokafka import AIOKafkaProducer

import kcenter
from kcenter.assignment import served
from kcenter.errors import InfeasibleError, InputError, KCenterError
from kcenter_service.config import Settings
from kcenter_service.kafka import clients
from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.failures import OUTAGES, concerning, explain
from kcenter_service.latest.live_points import TooManyKeysError
from kcenter_service.registry.errors import RegistryError
from kcenter_service.replay.job import JobOutcome, JobProgress, Order, failure
from kcenter_service.replay.source import BlockingClients, RangeChangedError, TopicSource

log = logging.getLogger(__name__)

#: Every solver holds the answers that are kept.
ANSWER_BYTES = 64 * 2**20
#: An idempotent producer retries for ever, so the limit is ours.
_ACKNOWLEDGE_SECONDS = 60
#: Enough assignments to fill the producer's batches.
_SENT_AT_ONCE = 4096
#: Small enough for nearly any topic, since its limit may be hidden from us.
_BATCH_BYTES = 32 * 1024


def run_job(
    settings: Settings,
    order: Order,
    sites: kcenter.Batch | None,
    report: Callable[[JobProgress], None],
) -> JobOutcome:
    """Run the job. Whatever goes wrong becomes a failure with its cause."""
    try:
        return JobOutcome("done", msgspec.Raw(_answer(settings, order, sites, report)))
    except RangeChangedError as error:
        return failure("range_changed", str(error))
    except InfeasibleError as error:
        return failure("infeasible", str(error))
    except RegistryError as error:
        return failure("unavailable", str(error))
    except (InputError, TooManyKeysError) as error:
        return failure("input", str(error))
    except OUTAGES as error:
        return failure("unavailable", explain(settings.kafka, error))
    except KCenterError as error:
        return failure("internal", str(error))
    except Exception:
        log.exception("The replay %s failed.", order.id)
        return failure("internal", "The replay met an unexpected error; the solver's log has it.")


def _answer(
    settings: Settings,
    order: Order,
    sites: kcenter.Batch | None,
    report: Callable[[JobProgress], None],
) -> bytes:
    stream, options = settings.stream(order.stream), order.options
    source = TopicSource(settings, stream, order, report)
    # The stream's `max_k` is left out: it sizes a summary for later questions, and none follow.
    answer = kcenter.solve_source(
        source.read,
        kcenter.Question(**order.question),
        metric=stream.layout.metric,
        algorithm=options.algorithm,
        cells=stream.cells,
        epsilon=options.epsilon or stream.epsilon,
        eta=options.eta,
        extraction=options.extraction,
        sites=sites,
    )
    answer = replace(
        answer,
        rejected=source.rejected,
        offsets={str(partition): span.end for partition, span in enumerate(order.spans)},
        warnings=[*answer.warnings, *source.warnings()],
    )
    if source.period:
        start, end = source.period.texts()
        answer = replace(answer, from_=start, to=end)
    starts = {str(partition): span.start for partition, span in enumerate(order.spans)}
    content = json.dumps(answer.to_dict() | {"start_offsets": starts}, allow_nan=False).encode()
    if len(content) > ANSWER_BYTES:
        raise InputError(
            f"The answer is larger than the limit of {ANSWER_BYTES // 2**20} MiB; "
            "ask for fewer outliers."
        )
    if options.assignments:
        each = _assignments(source.read(), answer, order, stream.layout.metric)
        _write_assignments(settings, options.assignments, each)
    return content


class AssignmentRecord(msgspec.Struct):
    """A point's nearest center, as the value of a record whose key is the point's id."""

    replay: str
    id: str
    #: The nearest center's id, unless that center is one of the question's `fixed`.
    center: str | None
    fixed: int | None
    distance: float | None


def _assignments(
    batches: Iterable[kcenter.Batch], answer: kcenter.Answer, order: Order, metric: str
) -> Iterator[AssignmentRecord]:
    """One for each point, outliers included."""
    fixed = order.question.get("fixed")
    for batch in batches:
        for row, nearest in enumerate(served(answer.centers, batch.coords, metric, fixed)):
            yield AssignmentRecord(order.id, str(batch.ids[row]), *nearest)


def _write_assignments(
    settings: Settings, topic: str, assignments: Iterator[AssignmentRecord]
) -> None:
    """Return when Kafka has acknowledged them all."""
    with BlockingClients() as connection:
        cluster = connection.enter(lambda: Cluster.open(settings))
        limit = connection.run(cluster.limits.of(topic))
        producer = connection.enter(
            lambda: clients.opened(
                clients.new_producer(
                    settings.kafka, idempotent=True, record_bytes=min(limit, _BATCH_BYTES)
                )
            )
        )
        while some := list(islice(assignments, _SENT_AT_ONCE)):
            connection.run(_send(producer, topic, some))


async def _send(
    producer: AIOKafkaProducer, topic: str, assignments: list[AssignmentRecord]
) -> None:
    records = ((each.id.encode(), msgspec.json.encode(each)) for each in assignments)
    with concerning("Write", topic):
        async with asyncio.timeout(_ACKNOWLEDGE_SECONDS):
            await clients.send_all(producer, topic, records)
