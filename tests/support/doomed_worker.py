"""`worker SIGNAL MOMENT ...` is a real worker that signals itself once, at an awkward moment.

The moment is `recovery`, as Faust begins to read the changelog, or the ending of a checkpoint's
key, when Kafka has all the records before that one. Woken from that, it counts no more, or a later
checkpoint could replace the stale one before a test sees it.

If the moment names a stream, there is no signal. That stream meets a bug at its first record.
"""

import os
import signal
import sys

from aiokafka import AIOKafkaProducer
from faust.tables.recovery import Recovery

from kcenter_service.cli import main
from kcenter_service.worker.partition_processor import PartitionProcessor

how, moment = signal.Signals[sys.argv.pop(2)], sys.argv.pop(2)
send, build_highwaters = AIOKafkaProducer.send, Recovery._build_highwaters


async def signal_and_send(producer, topic, value, key, *more, **options):
    if topic.endswith("-changelog") and value is not None and key.endswith(moment.encode()):
        AIOKafkaProducer.send = send
        await producer.flush()
        os.kill(os.getpid(), how)
        PartitionProcessor.consume = count_nothing
    return await send(producer, topic, value, key, *more, **options)


async def count_nothing(*_):
    pass


async def signal_and_recover(*arguments):
    Recovery._build_highwaters = build_highwaters
    os.kill(os.getpid(), how)
    await build_highwaters(*arguments)


async def consume_or_fail(processor, fetch):
    if processor.stream == moment:
        raise ZeroDivisionError
    await consume(processor, fetch)


consume = PartitionProcessor.consume
PartitionProcessor.consume = consume_or_fail
if moment == "recovery":
    Recovery._build_highwaters = signal_and_recover
else:
    AIOKafkaProducer.send = signal_and_send
main()
