"""What the brokers go through: the loss of one, and the growth of topics."""

import signal

from confluent_kafka.admin import ConfigResource

from tests.support.brokers import Brokers
from tests.support.deployment import Deployment, done
from tests.support.processes import PATIENCE, eventually

SEGMENT = 8 * 2**20


def test_one_of_three_brokers_is_killed(tmp_path):
    with (
        Brokers(tmp_path, 3) as brokers,
        Deployment(brokers.start().bootstrap, tmp_path, replication_factor=3) as deployment,
    ):
        worker, solver = deployment.serve()
        deployment.publish(3000)
        deployment.check(solver)
        topics = deployment.admin.list_topics(timeout=PATIENCE).topics
        ours = [topic for name, topic in topics.items() if name.startswith(deployment.name)]
        assert len(ours) == 8
        assert {len(each.replicas) for topic in ours for each in topic.partitions.values()} == {3}

        # It coordinates the group, and like every node it leads a partition of each topic.
        (group,) = done(deployment.admin.describe_consumer_groups([deployment.name]))
        deployment.publish(3000)
        brokers.stop(group.coordinator.id, signal.SIGKILL)
        deployment.publish(3000)
        deployment.send([b"{broken"])
        solver.until(lambda: solver.get(deployment.route).json()["lag"] == 0, "the new leaders")
        worker.ready(), solver.ready()
        deployment.check(solver, rejected=1)
        points = deployment.new_points(30)
        assert solver.post(f"{deployment.route}/points", json=points).is_success

        # Both also start while a broker of their list is down.
        assert (worker.stop(), solver.stop()) == (0, 0)
        assert "Traceback" not in worker.output + solver.output
        deployment.check(deployment.serve()[1], rejected=1)


def test_the_topics_of_saves_stay_small(deploy, broker):
    deployment = deploy(dimensions=384, cells=1024, partitions=1)
    topics = deployment.topics
    worker = deployment.start("worker").ready()
    deployment.publish(900, per_record=100)

    def written():
        deployment.publish(1)
        return worker.metric("kcenter_worker_saved_bytes_total", kind="snapshot")

    worker.until(lambda: written() > 10 * SEGMENT, "ten segments of snapshots")
    assert worker.stop() == 0
    eventually(lambda: 0 < broker.stored_bytes(topics.snapshots) < 3 * SEGMENT, "compaction")

    # Checkpoints are paced, so as many would take a minute. They are kept in the same way.
    def settings(topic):
        (found,) = done(deployment.admin.describe_configs([ConfigResource("topic", topic)]))
        return {name: entry.value for name, entry in found.items()}

    assert settings(topics.changelog) == settings(topics.snapshots)
