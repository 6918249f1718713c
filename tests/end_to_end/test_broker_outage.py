import socket

from kcenter_service.broker import local_broker
from tests.support.deployment import Deployment


def test_the_services_wait_for_kafka_and_outlast_its_restart(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with Deployment(f"127.0.0.1:{port}", tmp_path) as deployment:
        worker, solver = deployment.start("worker"), deployment.start("solver")

        def await_outage():
            for each in (worker, solver):
                each.until(lambda each=each: "Kafka" in each.get("/readyz").text, "the outage")
                assert each.get("/readyz").status_code == 503
                assert each.get("/healthz").status_code == 200

        await_outage()
        assert solver.get(deployment.route).status_code == 503
        with local_broker(port, tmp_path / "broker"):
            worker.ready(), solver.ready()
            deployment.publish(500)
            answer = deployment.check(solver)

        await_outage()
        assert solver.get(f"{deployment.route}/solution").json() == answer
        assert solver.get(deployment.route).json()["lag"] is None
        assert solver.post(f"{deployment.route}/points", json={"x": [9, 9]}).status_code == 503

        with local_broker(port, tmp_path / "broker"):
            worker.ready(), solver.ready()
            deployment.publish(500)
            assert solver.post(
                f"{deployment.route}/points", json=deployment.new_points(5)
            ).is_success
            deployment.check(solver)
        assert (worker.stop(), solver.stop()) == (0, 0)
        assert "Traceback" not in worker.output + solver.output
