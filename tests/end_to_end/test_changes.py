"""Settings and topics change under a running service."""

import json

from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions, NewTopic

from kcenter_service.kafka.manifest import Manifest
from tests.support.deployment import done
from tests.support.processes import eventually


def test_changed_settings_are_refused_until_a_reset(deploy):
    deployment = deploy()
    worker = deployment.start("worker").ready()
    deployment.publish(300)
    worker.until(lambda: worker.metric("kcenter_worker_points_total") == 300, "the points")
    assert worker.stop() == 0

    deployment.configure(metric="manhattan")
    deployment.expect_refusal('metric was "euclidean", and now that is "manhattan"')
    deployment.configure(metric="euclidean", coords=["price"], dimensions=1)
    solver = deployment.start("solver")
    deployment.expect_refusal('coords was ["x"], and now that is ["price"]')
    message = deployment.await_stop(solver, 'coords was ["x"]')["cause"]
    assert solver.ready().get("/readyz").json()["stopped"] == {deployment.name: message}
    assert solver.get(f"{deployment.route}/solution").json()["detail"] == message
    assert f"kcenter reset {deployment.name}" in message

    assert deployment.start("reset", deployment.name).wait() == 0
    deployment.start("worker").ready()
    deployment.await_ok(solver)
    answer = solver.get(f"{deployment.route}/solution", fresh=True).json()
    assert answer["points"] == 300
    assert sorted(center["coords"] for center in answer["centers"]) == [[1], [2], [3], [4]]


def test_cells_are_raised_and_lowered_with_no_reset(deploy):
    deployment = deploy(partitions=2, cells=32)
    worker, old_solver = deployment.serve()
    deployment.publish(2000, per_record=100)
    assert deployment.check(old_solver)["cells"] <= 2 * 32
    assert worker.stop() == 0

    # Only one partition has new records, so the solvers mix snapshots of both sizes.
    deployment.configure(cells=512)
    worker, solver = deployment.serve()
    deployment.publish(2000, per_record=100, partitions=1)
    for each in (old_solver, solver):
        assert 256 < deployment.check(each)["cells"] <= 512 + 32
    assert worker.metric("kcenter_worker_points_total") == 2000
    assert worker.stop() == 0

    deployment.configure(cells=16)
    deployment.start("worker").ready()
    deployment.publish(200, per_record=100)
    assert deployment.check(solver)["cells"] <= 2 * 16


def test_a_large_snapshot_puts_off_the_next(deploy):
    deployment = deploy(partitions=1, dimensions=100, cells=2000)
    deployment.start("worker").ready()
    deployment.publish(2000, per_record=500)
    manifests = {}

    def saved():
        for key, value in deployment.live(deployment.topics.snapshots).items():
            if key.endswith(b"manifest"):
                manifests[key] = Manifest.from_bytes(value)
        points = len(deployment.points)
        return next((each for each in manifests.values() if each.progress.points == points), None)

    first = eventually(saved, "a snapshot")
    deployment.publish(1)
    second = eventually(saved, "another snapshot")
    assert first.panes[0].size > 1_600_000
    assert first.panes[0].size / (second.written_at - first.written_at) < 2_000_000


def test_under_epsilon_the_default_question_is_fixed_once_a_record_is_read(deploy):
    deployment = deploy(partitions=1, epsilon=1.0, k=2)
    assert deployment.start("worker").ready().stop() == 0
    deployment.configure(k=3)
    worker = deployment.start("worker").ready()
    deployment.publish(300)
    worker.until(lambda: worker.metric("kcenter_worker_points_total") == 300, "the points")
    assert worker.stop() == 0
    deployment.configure(k=4)
    deployment.expect_refusal("k was 3, and now that is 4")


def test_a_topic_that_grows_is_reset_and_is_made_again(deploy):
    deployment = deploy(partitions=2)
    worker, solver = deployment.serve()
    deployment.publish(300)
    deployment.check(solver)

    def send(count, partition):
        producer = deployment.producer()
        producer.produce(deployment.name, json.dumps(deployment.new_points(count)), None, partition)
        assert producer.flush(30) == 0

    def partitions():
        return len(solver.get(deployment.route).json()["offsets"])

    done(deployment.admin.create_partitions([NewPartitions(deployment.name, 3)]))
    eventually(lambda: partitions() == 3, "the new partition")
    send(100, partition=2)
    deployment.check(solver)

    assert deployment.start("reset", deployment.name).wait() == 0
    deployment.check(solver)
    assert worker.metric("kcenter_worker_points_total") == 800

    done(deployment.admin.delete_topics([deployment.name]))
    done(deployment.admin.create_topics([NewTopic(deployment.name, 1)]))
    eventually(lambda: partitions() == 1, "the new topic")
    deployment.points.clear()
    send(50, partition=0)
    deployment.check(solver)


def test_records_that_retention_removed_unread_are_reported(deploy):
    deployment = deploy(partitions=1)

    def expire(count, before):
        deployment.send([json.dumps({"x": [1000, 1000]})] * count)
        done(deployment.admin.delete_records([TopicPartition(deployment.name, 0, before)]))

    def report():
        warned = [each for each in deployment.check(solver)["warnings"] if "Retention" in each]
        status = solver.get(deployment.route).json()
        assert len(warned) == bool(status["missed"])
        assert all(f"removed {status['missed']} records" in each for each in warned)
        return status["start_offsets"]["0"], status["missed"]

    # What expired before the first start was never the stream's to count.
    done(deployment.admin.create_topics([NewTopic(deployment.name, 1)]))
    expire(3, before=3)
    worker, solver = deployment.serve()
    deployment.publish(100)
    assert report() == (3, 0)
    assert worker.stop() == 0

    expire(7, before=110)
    deployment.publish(100)
    deployment.configure(k=3)  # A new default question needs no reset.
    deployment.start("worker").ready()
    assert report() == (3, 7)

    assert deployment.start("reset", deployment.name).wait() == 0
    deployment.points = dict(list(deployment.points.items())[100:])
    assert report() == (110, 0)


def test_two_streams_of_one_topic_and_more_workers_than_partitions(deploy):
    deployment = deploy(partitions=1)
    worker = deployment.start("worker").ready()
    deployment.publish(200)
    worker.until(lambda: worker.metric("kcenter_worker_points_total") == 200, "the points")
    assert worker.stop() == 0

    with deployment.config.open("a") as config:
        config.write(
            f'[streams.late]\ntopic = "{deployment.name}"\ncoords = "price"\ndimensions = 1\n'
        )
    commands = [deployment.start(role) for role in ("worker", "worker", "solver")]
    solver = [command.ready() for command in commands][-1]
    deployment.publish(100)
    deployment.check(solver)
    answer = solver.get("/v1/streams/late/solution", fresh=True, k=4).json()
    assert answer["points"] == 300
    assert sorted(center["coords"] for center in answer["centers"]) == [[1], [2], [3], [4]]
