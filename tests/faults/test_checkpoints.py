"""Checkpoints that are cut short, stale, damaged or deleted."""

import signal

from kcenter_service.kafka.manifest import Manifest
from tests.support.deployment import done
from tests.support.processes import eventually


def saved_points(deployment, topic):
    """How many points each live manifest has, oldest first."""
    records = deployment.live(topic).items()
    return [Manifest.from_bytes(v).progress.points for k, v in records if k.endswith(b"manifest")]


def await_checkpoint(deployment):
    eventually(
        lambda: saved_points(deployment, deployment.topics.changelog) == [len(deployment.points)],
        "a checkpoint of every point",
    )


def test_a_kill_between_the_parts_of_a_checkpoint(deploy):
    deployment = deploy(dimensions=384, cells=1024, partitions=1)
    changelog = deployment.topics.changelog
    worker = deployment.start_doomed(signal.SIGKILL, "/all/1")
    solver = deployment.start("solver")
    worker.ready()
    deployment.publish(100, per_record=100)
    await_checkpoint(deployment)
    deployment.publish(800, per_record=100)
    assert worker.wait() == -signal.SIGKILL

    keys = [key.rsplit(b"/", 2)[-2:] for key in deployment.live(changelog)]
    assert [last for _, last in keys] == [b"0", b"manifest", b"0"]
    (saved,) = saved_points(deployment, changelog)
    worker = deployment.start("worker").ready()
    deployment.check(solver.ready())
    await_checkpoint(deployment)
    assert worker.metric("kcenter_worker_points_total") == 900 - saved
    assert worker.stop() == 0
    assert len({key.split(b"/")[3] for key in deployment.live(changelog)}) == 1


def test_the_stale_checkpoint_of_an_evicted_worker_does_not_win(deploy):
    deployment = deploy(partitions=1)
    changelog = deployment.topics.changelog
    # Its save 0 is of the empty summary.
    frozen = deployment.start_doomed(signal.SIGSTOP, "/1/all/0").ready()
    await_checkpoint(deployment)
    deployment.publish(100, per_record=100)
    frozen.await_frozen()

    successor = deployment.start("worker")
    deployment.publish(400, per_record=100)
    await_checkpoint(deployment)
    successor.stop(signal.SIGKILL)
    frozen.process.send_signal(signal.SIGCONT)
    eventually(lambda: saved_points(deployment, changelog) == [500, 100], "the stale checkpoint")
    frozen.stop(signal.SIGKILL)

    deployment.publish(30)
    worker, solver = deployment.serve()
    deployment.check(solver)
    assert worker.metric("kcenter_worker_points_total") == 30


def test_sigterm_checkpoints_and_leaves_and_damage_is_refused_until_a_reset(deploy):
    deployment = deploy(partitions=1, checkpoint_interval=3600)
    changelog = deployment.topics.changelog
    worker, solver = deployment.serve()
    deployment.publish(300)
    deployment.check(solver)
    assert saved_points(deployment, changelog) == [0]
    assert worker.stop() == 0
    assert saved_points(deployment, changelog) == [300]
    (group,) = done(deployment.admin.describe_consumer_groups([deployment.name]))
    assert group.members == []

    deployment.damage_checkpoint()
    deployment.expect_refusal("is damaged")
    deployment.check(solver)

    assert deployment.start("reset", deployment.name).wait() == 0
    deployment.start("worker").ready()
    deployment.check(solver)


def test_internal_topics_that_are_deleted_are_filled_again(deploy):
    deployment = deploy(partitions=1)
    topics = deployment.topics
    worker, solver = deployment.serve()
    for _ in range(3):
        deployment.publish(100)
        await_checkpoint(deployment)
    # A rebalance, which leaves Faust with a place far into the changelog.
    assert deployment.start("reset", deployment.name).wait() == 0
    worker.until(lambda: worker.metric("kcenter_worker_points_total") == 600, "the reset")
    deployment.check(solver)

    def delete(*names):
        done(deployment.admin.delete_topics(list(names)))

    # The stream is idle, so no new record would bring the saves back.
    delete(topics.changelog, topics.snapshots, topics.rejected)
    worker.until(lambda: "Saving again" in worker.output, "the worker to notice")
    await_checkpoint(deployment)
    eventually(lambda: saved_points(deployment, topics.snapshots) == [300], "a snapshot")
    deployment.send([b"{broken"])
    deployment.publish(100)
    deployment.check(solver, rejected=1)
    assert len(deployment.read(topics.rejected)) == 1

    # Without its record of resets the stream is in another generation, as after a reset.
    delete(topics.resets)
    worker.until(lambda: worker.metric("kcenter_worker_points_total") == 1100, "the reading")
    deployment.check(solver, rejected=1)

    assert worker.stop() == 0
    worker = deployment.start("worker").ready()
    deployment.publish(10)
    deployment.check(solver, rejected=1)
    assert worker.metric("kcenter_worker_points_total") == 10


def test_a_changelog_deleted_just_before_a_partition_is_given_up_is_filled(deploy):
    deployment = deploy(partitions=1)
    worker = deployment.start("worker").ready()
    deployment.publish(100)
    await_checkpoint(deployment)
    worker.process.send_signal(signal.SIGSTOP)
    worker.await_frozen()
    deployment.delete_topic(deployment.topics.changelog)
    worker.process.send_signal(signal.SIGTERM)
    assert worker.stop(signal.SIGCONT) == 0
    assert saved_points(deployment, deployment.topics.changelog) == [100]
