"""Where our consumer departs from Faust's."""

from unittest import mock

from faust.transport.consumer import Consumer

from kcenter_service.worker.transport import FetchConsumer


async def test_faust_does_not_ask_for_the_position_of_a_partition_in_a_seek():
    consumer = mock.Mock(should_stop=False, sleep=mock.AsyncMock())
    consumer.assignment.return_value = ["partition"]
    await Consumer.verify_all_partitions_active(consumer)
    await FetchConsumer.verify_all_partitions_active(consumer)
    assert consumer.verify_event_path.call_count == 1
