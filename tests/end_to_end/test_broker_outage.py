import signal
import time

from kcenter_service.broker import local_broker
from tests.support.brokers import free_ports
from tests.support.deployment import Deployment


def test_the_services_wait_for_kafka_and_outlast_its_restart(tmp_path):
    (port,) = free_ports(1)
    with Deployment(f"127.0.0.1:{port}", tmp_path, effort="quick") as deployment:
        worker, solver = deployment.start("worker"), deployment.start("solver")

        def await_outage():
            for each in (worker, solver):
                each.until(lambda each=each: "Kafka" in each.get("/readyz").text, "the outage")
                assert each.get("/readyz").status_code == 503
                assert each.get("/healthz").status_code == 200

        await_outage()
        assert solver.get(deployment.route).status_code == 503
        assert solver.get("/servingz").status_code == 503
        with local_broker(port, tmp_path / "broker"):
            worker.ready(), solver.ready()
            deployment.publish(500)
            answer = deployment.check(solver)
            recovering = deployment.start_doomed(signal.SIGSTOP, "recovery")
            recovering.await_frozen()

        recovering.process.send_signal(signal.SIGCONT)
        await_outage()
        assert solver.get("/servingz").status_code == 200
        least_age = time.time() - answer["as_of"]
        stale = solver.get(f"{deployment.route}/solution")
        assert stale.json() | {"warnings": answer["warnings"]} == answer
        assert "seconds old" in stale.json()["warnings"][-1]
        assert int(stale.headers["age"]) >= int(least_age)
        status = solver.get(deployment.route).json()
        assert (status["points"], status["lag"]) == (500, None)
        assert status["age"] >= least_age > 0
        assert solver.get(f"{deployment.route}/solution", fresh=True).status_code == 503
        assert solver.post(f"{deployment.route}/points", json={"x": [9, 9]}).status_code == 503
        recovering.until(lambda: "Starting again" in recovering.output, "a new Faust app")

        with local_broker(port, tmp_path / "broker"):
            worker.ready(), solver.ready()
            recovering.until(lambda: recovering.partitions, "its share")
            deployment.publish(500)
            assert solver.post(
                f"{deployment.route}/points", json=deployment.new_points(5)
            ).is_success
            deployment.check(solver)
        for each in (worker, recovering, solver):
            assert each.stop() == 0
            assert "Traceback" not in each.output
