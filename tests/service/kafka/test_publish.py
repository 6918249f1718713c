import pytest

from kcenter.errors import InputError
from kcenter_service.config import KafkaSettings
from kcenter_service.kafka.publish import publish


def test_publish_creates_the_topic_and_spreads_over_it(deploy):
    deployment = deploy(partitions=3)
    values = [b'{"x": [%d, 0]}' % number for number in range(9)]
    publish(deployment.settings, deployment.stream, iter(values))
    stored = [value for _, value in deployment.read(deployment.name)]
    assert sorted(stored) == values
    assert stored != values  # As they would be from a single partition.


def test_a_topic_that_kafka_refuses_is_explained(deploy):
    deployment = deploy()
    kafka = KafkaSettings(bootstrap=deployment.bootstrap, replication_factor=3)
    with pytest.raises(InputError, match="replication factor of 3"):
        publish(deployment.settings.model_copy(update={"kafka": kafka}), deployment.stream, [])
