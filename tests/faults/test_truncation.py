"""A log that loses its end under running services, as after an unclean election."""

from tests.support.brokers import Brokers
from tests.support.deployment import Deployment


def test_lost_records_stop_the_stream_however_many_come_after(tmp_path):
    with (
        Brokers(tmp_path) as brokers,
        Deployment(brokers.start().bootstrap, tmp_path, partitions=1) as shorter,
    ):
        longer, whole = shorter.add_neighbour(partitions=1), shorter.add_neighbour(partitions=1)
        worker, solver = shorter.serve()
        for stream in (shorter, longer, whole):
            stream.publish(100)
            stream.publish(100)
            stream.check(solver)

        brokers.truncate(100, shorter.name, longer.name)
        for stream, more in [(shorter, 50), (longer, 150)]:
            stream.points = dict(list(stream.points.items())[:100])
            stream.reconnect()
            stream.publish(more)
        solver.ready()
        for stream in (shorter, longer):
            reply = solver.get(f"{stream.route}/solution", fresh=True)
            assert reply.status_code == 503
            assert stream.await_stop(solver, "has lost records")["points"] == 200
            assert (
                "has lost records" in solver.get(f"{stream.route}/solution").json()["warnings"][0]
            )
        whole.publish(10)
        assert whole.check(solver)["warnings"] == []

        # A worker that starts later finds out too.
        assert worker.stop() == 0
        worker = shorter.start("worker").ready()
        assert worker.get("/readyz").json()["stopped"].keys() == {shorter.name, longer.name}
        for stream in (shorter, longer):
            assert shorter.start("reset", stream.name).wait() == 0
            assert stream.check(solver)["warnings"] == []
        assert not [each.log for each in shorter.commands if "Traceback" in each.output]
