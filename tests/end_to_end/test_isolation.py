"""One stream's trouble is reported, leaves its neighbour alone, and ends with its cause."""

import json

from confluent_kafka import ConsumerGroupTopicPartitions

from tests.support.deployment import done
from tests.support.processes import eventually


def expect_only_one_stopped(healthy, troubled, worker, solver, cause, kind):
    message = troubled.await_stop(solver, cause)["cause"]
    assert solver.ready().get("/readyz").json()["stopped"] == {troubled.name: message}
    worker.until(lambda: cause in worker.ready().get("/readyz").text, "the worker's report")
    name = "kcenter_stream_stopped"
    solver.until(lambda: solver.metric(name, stream=troubled.name, cause=kind) == 1, name)
    assert solver.metric(name, stream=healthy.name) == 0
    healthy.publish(100)
    assert healthy.check(solver)["warnings"] == []
    states = [each["state"] for each in solver.get("/v1/streams").json()["streams"]]
    assert states == ["ok", "stopped"]


def test_a_damaged_checkpoint_and_a_new_keep(deploy):
    healthy = deploy()
    troubled = healthy.add_neighbour(partitions=1)
    worker, solver = healthy.serve()
    troubled.publish(100)
    troubled.check(solver)
    assert worker.stop() == 0

    troubled.damage_checkpoint()
    worker = healthy.start("worker")
    expect_only_one_stopped(healthy, troubled, worker, solver, "is damaged", "unusable_save")
    answer = solver.get(f"{troubled.route}/solution", effort="quick").json()
    assert answer["points"] == 100
    assert "The stream is stopped" in answer["warnings"][-1]
    check = healthy.start("check")
    assert check.wait() == 1
    assert f"kcenter reset {troubled.name}" in check.output

    troubled.delete_topic(troubled.topics.changelog)
    troubled.await_ok(solver)
    troubled.publish(100)
    troubled.check(solver)
    assert (worker.stop(), solver.stop()) == (0, 0)

    troubled.configure(keep=["kind"])
    healthy.configure()
    worker, solver = healthy.serve()
    expect_only_one_stopped(healthy, troubled, worker, solver, "keep was not set", "unusable_save")
    assert healthy.start("reset", troubled.name).wait() == 0
    troubled.await_ok(solver)
    assert troubled.check(solver)["centers"][0]["fields"].keys() == {"kind"}


def test_a_deleted_source_is_not_made_again(deploy, tmp_path):
    healthy = deploy()
    troubled = healthy.add_neighbour()
    worker, solver = healthy.serve()
    troubled.publish(100)
    troubled.check(solver)

    troubled.delete_topic(troubled.name)
    gone = f"The topic {troubled.name} does not exist any more"
    expect_only_one_stopped(healthy, troubled, worker, solver, gone, "source_missing")
    assert solver.get(f"{troubled.route}/solution", effort="quick").json()["points"] == 100
    assert gone in solver.get(f"{troubled.route}/solution", fresh=True).json()["detail"]

    assert (worker.stop(), solver.stop()) == (0, 0)
    worker, solver = healthy.serve()
    expect_only_one_stopped(healthy, troubled, worker, solver, gone, "source_missing")
    assert gone in solver.post(f"{troubled.route}/points", json={"x": [0, 0]}).text
    (tmp_path / "point.jsonl").write_text('{"x": [0, 0]}\n')
    assert healthy.start("publish", troubled.name, tmp_path / "point.jsonl").wait() == 1
    assert not troubled.has_topic(troubled.name)

    troubled.create_topic(troubled.name, 5)
    troubled.points.clear()
    troubled.publish(60)
    troubled.await_ok(solver)
    troubled.check(solver)
    healthy.check(solver)


def test_a_source_that_is_not_ours_to_create_is_waited_for(deploy):
    deployment = deploy(partitions=1, rejected_topic="")
    deployment._kafka += "create_source_topics = false\n"
    deployment.configure()
    worker, solver = deployment.start("worker"), deployment.start("solver")
    worker.await_unready("kafka.create_source_topics is off")
    assert deployment.await_stop(solver, "does not exist")["points"] == 0

    deployment.create_topic(deployment.name)
    deployment.send([b"{broken"])
    deployment.publish(50)
    deployment.await_ok(solver)
    deployment.check(solver, rejected=1)
    assert not deployment.has_topic(f"{deployment.name}.rejected")


def test_an_unexpected_error_stops_only_its_stream(deploy):
    healthy = deploy()
    troubled = healthy.add_neighbour()
    worker = healthy.start("worker", "SIGTERM", troubled.name, module="tests.support.doomed_worker")
    solver = healthy.start("solver")
    worker.ready()
    troubled.publish(10)
    expect_only_one_stopped(healthy, troubled, worker, solver, "unexpected error", "internal")
    assert "ZeroDivisionError" in worker.output


def test_records_that_no_worker_reads_stall_the_stream(deploy):
    deployment = deploy(partitions=1)
    solver = deployment.start("solver").ready()
    deployment.publish(10)
    assert solver.get(deployment.route).json()["state"] == "ok"
    deployment.await_stop(solver, "is a worker running")
    deployment.start("worker")
    deployment.check(solver)
    deployment.await_ok(solver)


def test_the_group_shows_the_checkpointed_offsets(deploy):
    deployment = deploy(partitions=2, checkpoint_interval=3600)
    worker, solver = deployment.serve()

    def committed():
        request = [ConsumerGroupTopicPartitions(deployment.group)]
        (group,) = done(deployment.admin.list_consumer_group_offsets(request))
        return sorted((each.topic, each.offset) for each in group.topic_partitions)

    deployment.publish(200)
    deployment.check(solver)
    eventually(lambda: committed() == 2 * [(deployment.name, 0)], "the first commit")
    assert worker.stop() == 0
    assert committed() == 2 * [(deployment.name, 100)]

    # They are only for show: after a reset the topic is read from its start all the same.
    assert deployment.start("reset", deployment.name).wait() == 0
    deployment.configure(checkpoint_interval=0.3)
    deployment.start("worker")
    deployment.publish(20)
    deployment.check(solver)
    eventually(lambda: committed() == 2 * [(deployment.name, 110)], "a later commit")


def test_many_rejects_are_warned_of_with_their_commonest_cause(deploy):
    deployment = deploy()
    _, solver = deployment.serve()
    deployment.send([json.dumps({"y": 1})] * 9 + [b"{broken"])
    answer = solver.get(f"{deployment.route}/solution", fresh=True).json()
    (warning,) = [each for each in answer["warnings"] if "rejected" in each]
    assert warning.startswith("10 of 10 points were rejected")
    assert "cause is missing (9)" in warning
    check = deployment.start("check")
    assert check.wait() == 1
    assert "10 of 10 sampled points would be rejected" in check.output

    deployment.publish(90)
    assert "10 of 100" in deployment.check(solver, rejected=10)["warnings"][0]
    assert "10 of 100" in deployment.replay(solver)["answer"]["warnings"][0]
    deployment.publish(1)
    assert deployment.check(solver, rejected=10)["warnings"] == []
