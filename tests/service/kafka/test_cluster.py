from contextlib import aclosing

import pytest
from confluent_kafka.admin import NewTopic

from kcenter_service.kafka import clients
from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.publish import Publisher
from tests.support.deployment import done
from tests.support.processes import eventually


async def test_a_changelog_with_the_brokers_defaults_becomes_compacted(deploy):
    deployment = deploy()
    changelog = deployment.topics.changelog
    done(deployment.admin.create_topics([NewTopic(changelog, 1)]))
    eventually(lambda: changelog in deployment.admin.list_topics().topics, "the changelog")
    async with Cluster.open(deployment.settings) as cluster:
        assert not await cluster.is_compacted(changelog)
        await cluster.create_source(deployment.stream)
        await cluster.topic_state(deployment.stream)
        # The broker hears of the change before it hears of a later topic.
        await cluster.create(f"{deployment.name}-later", 1, {})
        assert await cluster.is_compacted(changelog)


async def test_publishing_goes_on_after_a_batch_that_failed(deploy):
    """Such a batch leaves a gap in its producer's sequence numbers."""
    deployment = deploy()
    topic = deployment.name
    done(deployment.admin.create_topics([NewTopic(topic, 1, config={"max.message.bytes": "999"})]))
    async with aclosing(Publisher(deployment.settings)) as publisher:
        await publisher.send(topic, 1, [b"first"])
        with pytest.raises(clients.UnavailableError, match="may or may not"):
            await publisher.send(topic, 1, [bytes(2000)])
        await publisher.send(topic, 1, [b"last"])
    assert [value for _, value in deployment.read(topic)] == [b"first", b"last"]
