"""Settings and topics change under a running service."""

import json

from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions, NewTopic

from tests.support.processes import eventually


def done(futures):
    return [future.result() for future in futures.values()]


def test_changed_settings_are_refused_until_a_reset(deploy):
    deployment = deploy()
    worker = deployment.start("worker").ready()
    deployment.publish(300)
    worker.until(lambda: worker.metric("kcenter_worker_points_total") == 300, "the points")
    assert worker.stop() == 0

    deployment.configure(id="kind")
    worker, solver = deployment.start("worker"), deployment.start("solver")
    assert worker.wait() == 2
    assert "Traceback" not in worker.output
    solver.until(lambda: "reset" in solver.get(deployment.route).text, "the refusal")
    for message in (" ".join(worker.output.split()), solver.get("/readyz").json()["detail"]):
        assert "id was not set" in message
        assert f"kcenter reset {deployment.name}" in message

    assert deployment.start("reset", deployment.name).wait() == 0
    deployment.start("worker").ready()
    answer = solver.ready().get(f"{deployment.route}/solution", fresh=True).json()
    assert answer["points"] == 300
    assert {center["id"] for center in answer["centers"]} <= set("abc")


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
    worker, solver = deployment.serve()
    deployment.publish(100)
    deployment.check(solver)
    assert worker.stop() == 0

    deployment.send([json.dumps({"x": [1000, 1000]})] * 7)
    done(deployment.admin.delete_records([TopicPartition(deployment.name, 0, 107)]))
    deployment.publish(100)
    deployment.configure(k=3)  # A new default question needs no reset.
    deployment.start("worker").ready()
    warnings = deployment.check(solver)["warnings"]
    assert any("removed 7 records" in warning for warning in warnings)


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
