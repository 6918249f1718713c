"""Each point counts once, whatever happens to the workers."""

import json
import signal

from kcenter_service.kafka.clients import RECORD_BYTES
from tests.support.processes import eventually


def test_a_killed_worker_is_replaced_from_its_checkpoint(deploy):
    deployment = deploy()
    worker, solver = deployment.serve()
    deployment.publish(6000)
    deployment.check(solver)
    # SIGTERM checkpoints. The next worker never does, so its snapshots run ahead.
    assert worker.stop() == 0
    deployment.configure(checkpoint_interval=3600)
    worker = deployment.start("worker").ready()
    deployment.publish(3000, per_record=100)
    deployment.check(solver)
    deployment.publish(6000)
    worker.stop(signal.SIGKILL)

    deployment.publish(1000)
    worker = deployment.start("worker").ready()
    deployment.check(solver, outliers=10)
    assert worker.metric("kcenter_worker_points_total") == 10_000


def test_rebalances_under_load_and_a_worker_frozen_until_evicted(deploy):
    deployment = deploy()
    first, solver = deployment.serve()

    def publish_until(condition, what):
        eventually(lambda: deployment.publish(60) or condition(), what)

    second = deployment.start("worker")
    publish_until(lambda: sorted([first.partitions, second.partitions]) == [1, 2], "a shared load")
    deployment.check(solver)

    deployment.publish(3000)
    first.process.send_signal(signal.SIGSTOP)
    publish_until(lambda: second.partitions == 3, "the eviction")
    deployment.check(solver)
    first.process.send_signal(signal.SIGCONT)
    publish_until(lambda: sorted([first.partitions, second.partitions]) == [1, 2], "the return")

    assert second.stop(signal.SIGINT) == 0
    publish_until(lambda: first.partitions == 3, "the handover")
    before = deployment.check(solver)
    assert solver.stop() == 0
    assert deployment.check(deployment.start("solver").ready()) == before


def test_a_summary_larger_than_a_record(deploy):
    deployment = deploy(dimensions=384, cells=1024, partitions=1)
    worker, solver = deployment.serve()
    deployment.publish(900, per_record=100)
    deployment.check(solver)

    def checkpointed():
        return sum(map(len, deployment.live(deployment.topics.changelog).values()))

    eventually(lambda: checkpointed() > RECORD_BYTES, "a checkpoint of several records")
    assert sum(map(len, deployment.live(deployment.topics.snapshots).values())) > RECORD_BYTES
    deployment.publish(300, per_record=100)
    worker.stop(signal.SIGKILL)
    deployment.publish(300, per_record=100)
    worker = deployment.start("worker").ready()
    deployment.check(solver)
    assert worker.metric("kcenter_worker_points_total") < 1500

    assert worker.stop() == 0
    for topic in (deployment.topics.changelog, deployment.topics.snapshots):
        saves = {key.split(b"/")[3] + key.split(b"/")[4] for key in deployment.live(topic)}
        assert len(saves) == 1


def test_weights_beyond_what_a_summary_holds(deploy):
    deployment = deploy(partitions=2, weight="price")
    worker, solver = deployment.serve()

    def send(weights, partition):
        points = [{"x": [number, 0], "price": weight} for number, weight in enumerate(weights)]
        producer = deployment.producer()
        producer.produce(deployment.name, json.dumps(points), partition=partition)
        assert producer.flush(30) == 0

    def ask():
        live = solver.get(f"{deployment.route}/solution", fresh=True)
        job = "/v1/replays/" + solver.post(f"{deployment.route}/replays", json={}).json()["id"]
        eventually(lambda: solver.get(job).json()["state"] != "running", "the replay")
        return live, solver.get(job).json()

    send([2**53] * 511 + [2**53 - 2], partition=0)
    worker.until(lambda: worker.metric("kcenter_worker_points_total") == 512, "the points")
    send([3, 1, 2**53, 1, 1], partition=0)
    live, replay = ask()
    for answer in (live.json(), replay["answer"]):
        assert (answer["points"], answer["rejected"]) == (514, 3)
        assert sum(center["size"] for center in answer["centers"]) == 2**62
    rejects = deployment.live(deployment.topics.rejected)
    assert list(rejects) == [b"0:1:0", b"0:1:2", b"0:1:4"]
    assert {json.loads(value)["cause"] for value in rejects.values()} == {"total_weight"}

    send([1], partition=1)
    live, replay = ask()
    assert (live.status_code, replay["state"]) == (503, "failed")
    assert "more than 2^62" in live.json()["detail"]
    assert "more than 2^62" in replay["error"]


def test_bad_points_tombstones_and_transactions(deploy):
    deployment = deploy(partitions=1)
    worker, solver = deployment.serve()
    good = deployment.new_points(20)
    mixed = [*good[:10], {"x": [1.0]}, {"x": [float("nan"), 0]}, *good[10:]]
    deployment.send([b"{broken", None, json.dumps(mixed), b"\xff\xfe"])

    producer = deployment.producer(**{"transactional.id": deployment.name})
    producer.init_transactions()
    for points, finish in [
        (deployment.new_points(5), producer.commit_transaction),
        ([{"x": [1000, 1000]}], producer.abort_transaction),
    ]:
        producer.begin_transaction()
        producer.produce(deployment.name, json.dumps(points))
        producer.flush()
        finish()
    # Markers are written a moment after a transaction has ended.
    eventually(lambda: solver.get(deployment.route).json()["offsets"] == {"0": 8}, "the markers")

    deployment.check(solver, rejected=4)
    rejects = {key: json.loads(value) for key, value in deployment.read(deployment.topics.rejected)}
    assert list(rejects) == [b"0:0:0", b"0:2:10", b"0:2:11", b"0:3:0"]
    assert "JSON" in rejects[b"0:0:0"]["message"]
    assert worker.metric("kcenter_worker_rejects_total") == 4

    # Fresh sees a transaction that was committed an instant ago, and outlasts one that is open.
    for _ in range(15):
        producer.begin_transaction()
        producer.produce(deployment.name, json.dumps(deployment.new_points(1)))
        producer.commit_transaction()
        deployment.check(solver, rejected=4)
    producer.begin_transaction()
    producer.produce(deployment.name, json.dumps({"x": [1000, 1000]}))
    producer.flush()
    deployment.check(solver, rejected=4)
    producer.abort_transaction()
