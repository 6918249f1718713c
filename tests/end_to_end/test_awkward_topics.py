"""Topics that others wrote or configured: empty markers, swollen batches and small limits."""

import json
import struct

import psutil
import pytest

from tests.support.processes import PATIENCE, eventually


def has_empty_marker(broker, topic):
    for segment in broker.data.glob(f"{topic}-0/*.log"):
        stored, at = segment.read_bytes() if segment.exists() else b"", 0
        while at + 61 <= len(stored):
            length, attributes, count = struct.unpack_from(">8xi9xh34xi", stored, at)
            if attributes & 0x20 and count == 0:
                return True
            at += 12 + length
    return False


def test_an_empty_control_batch_is_read_past(deploy, broker):
    deployment = deploy(partitions=1)
    short = {"segment_ms": 100, "delete_retention_ms": 100, "min_cleanable_dirty_ratio": 0.01}
    deployment.create_topic(deployment.name, cleanup_policy="compact", **short)
    # The second producer aborts the transaction that the first left open.
    for is_first in (True, False):
        producer = deployment.producer(**{"transactional.id": deployment.name})
        producer.init_transactions(PATIENCE)
        if is_first:
            producer.begin_transaction()
            producer.produce(deployment.name, b'{"x": [1e6, 1e6]}', b"aborted")
            assert producer.flush(PATIENCE) == 0
    producer = deployment.producer()

    def publish_until_cleaned():
        for point in deployment.new_points(5):
            producer.produce(deployment.name, json.dumps(point), point["id"])
        assert producer.flush(PATIENCE) == 0
        return has_empty_marker(broker, deployment.name)

    eventually(publish_until_cleaned, "the cleaner")
    worker, solver = deployment.serve()
    # Each of these records needs a key, which HTTP does not give.
    for _ in range(2):
        assert solver.post(f"{deployment.route}/points", json=deployment.new_points(3)).is_success
    deployment.check(solver)
    assert deployment.replay(solver)["answer"]["points"] == len(deployment.points)
    assert "Starting again" not in worker.output


def test_a_small_fetch_that_expands_to_a_gigabyte_is_read_in_pieces(deploy):
    deployment = deploy(partitions=1)
    worker, solver = deployment.serve()
    deployment.publish(10)
    deployment.check(solver)
    assert worker.stop() == 0
    producer = deployment.producer(**{"compression.type": "zstd"})
    for point in deployment.new_points(12_000):
        producer.produce(deployment.name, json.dumps(point).ljust(100_000))
        if len(producer) > 500:
            producer.flush(PATIENCE)
    assert producer.flush(PATIENCE) == 0

    worker = deployment.start("worker")
    process, sizes = psutil.Process(worker.process.pid), []

    def is_read():
        sizes.append(process.memory_info().rss)
        return solver.get(deployment.route).json()["lag"] == 0

    worker.until(is_read, "the records")
    deployment.check(solver)
    assert max(sizes) < 700 * 2**20


def test_a_batch_that_expands_beyond_the_limit_is_rejected(deploy):
    deployment = deploy(partitions=1)
    _, solver = deployment.serve()
    deployment.publish(10)
    huge = {"batch.size": 10**9, "message.max.bytes": 10**9, "linger.ms": 60_000}
    producer = deployment.producer(**{"compression.type": "zstd"} | huge)
    producer.list_topics(deployment.name, PATIENCE)
    producer.produce(deployment.name, json.dumps(deployment.new_points(1)), partition=0)
    assert producer.flush(PATIENCE) == 0
    for _ in range(7):
        producer.produce(deployment.name, b'{"x": [1e6, 1e6]}'.ljust(10**7), partition=0)
    assert producer.flush(PATIENCE) == 0
    deployment.publish(10)
    deployment.check(solver, rejected=7)
    ((_, reject),) = deployment.read(deployment.topics.rejected)
    assert "expands to more than the limit of 64 MiB" in json.loads(reject)["message"]
    assert deployment.replay(solver)["answer"]["rejected"] == 7


def test_a_damaged_batch_stops_its_stream_and_not_the_worker(deploy, broker):
    healthy = deploy()
    troubled = healthy.add_neighbour(partitions=1)
    troubled.create_topic(troubled.name)
    troubled.publish(10)
    (segment,) = broker.data.glob(f"{troubled.name}-0/*.log")
    with segment.open("r+b") as file:
        file.seek(100)
        file.write(b"rot")
    worker, solver = healthy.serve()
    troubled.await_stop(solver, "holds a damaged batch at offset 0 of partition 0")
    healthy.publish(100)
    healthy.check(solver)
    assert "damaged" in troubled.replay(solver)["error"]
    assert "Starting again" not in worker.output


def test_each_topics_own_limit_is_kept(deploy):
    deployment = deploy(partitions=1, dimensions=128, cells=1024)
    topics = deployment.topics
    deployment.create_topic(topics.source, max_message_bytes=2**16)
    deployment.create_topic(topics.rejected, max_message_bytes=2**17)
    for name in (*topics.saves, f"{deployment.group}-replays"):
        deployment.create_topic(name, cleanup_policy="compact", max_message_bytes=2**19)
    worker, solver = deployment.serve()
    route = f"{deployment.route}/points"
    assert solver.post(route, json=[{"x": "a" * 900}] * 1000).is_success
    assert solver.post(route, json=deployment.new_points(1000)).is_success
    too_large = solver.post(route, json=[{"x": [0] * 128}, {"x": "a" * 2**16}])
    assert too_large.status_code == 413
    deployment.check(solver, rejected=1000)
    assert len(deployment.read(topics.rejected)) == 1000
    assert worker.metric("kcenter_worker_failed_writes_total") == 0
    assert worker.stop() == 0
    assert sum(map(len, deployment.live(topics.changelog).values())) > 2**19


@pytest.mark.parametrize(
    ("policy", "adopted", "warning"),
    [("delete", "compact", "is not compacted"), ("compact,delete", "compact,delete", "can expire")],
)
def test_a_changelog_that_could_expire(deploy, policy, adopted, warning):
    deployment = deploy(partitions=1)
    changelog = deployment.topics.changelog
    own = {"min_compaction_lag_ms": 4321, "max_message_bytes": 2_000_000}
    deployment.create_topic(changelog, cleanup_policy=policy, **own)
    check = deployment.start("check")
    assert check.wait() == 0
    assert "can expire" in check.output
    assert warning in deployment.start("worker").ready().output
    config = deployment.topic_config(changelog)
    assert config["cleanup.policy"] == adopted
    assert (config["min.compaction.lag.ms"], config["max.message.bytes"]) == ("4321", "2000000")
