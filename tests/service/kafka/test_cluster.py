from contextlib import aclosing

import pytest

from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.publish import Publisher
from kcenter_service.kafka.splitting import TooLargeError


async def test_publishing_goes_on_after_a_batch_that_failed(deploy):
    """Such a batch leaves a gap in its producer's sequence numbers."""
    deployment = deploy()
    deployment.create_topic(deployment.name, max_message_bytes=500)
    async with (
        Cluster.open(deployment.settings) as cluster,
        aclosing(Publisher(deployment.settings, cluster)) as publisher,
    ):
        topic = await publisher.target(deployment.stream)
        await publisher.publish(deployment.stream, topic, b"first")
        with pytest.raises(TooLargeError, match="Nothing had been stored"):
            await publisher.publish(deployment.stream, topic, b"x" * 900)
        await publisher.publish(deployment.stream, topic, b"last")
    assert [value for _, value in deployment.read(deployment.name)] == [b"first", b"last"]
