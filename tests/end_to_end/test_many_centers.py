"""Thousands of centers, and many dimensions, through a real worker and solver."""

import signal

from tests.support.deployment import Deployment


def test_thousands_of_centers(bootstrap, tmp_path):
    stream = {"partitions": 2, "cells": 8192, "max_k": 5000, "effort": "quick"}
    with Deployment(bootstrap, tmp_path, **stream) as deployment:
        solver = deployment.serve()[1]
        deployment.publish(20_000, per_record=500)
        for k in (2000, 5000):
            answer = deployment.check(solver, k=k)
            assert answer["ratio"] < 3 or answer["warnings"]


def test_a_ladder_lasts_through_a_crash(bootstrap, tmp_path):
    stream = {"dimensions": 384, "partitions": 2, "cells": 256, "k": 40, "effort": "quick"}
    with Deployment(bootstrap, tmp_path, **stream) as deployment:
        worker, solver = deployment.serve()
        deployment.publish(1000, per_record=50)
        deployment.check(solver, k=40)
        worker.stop(signal.SIGKILL)
        deployment.start("worker").ready()
        deployment.publish(400, per_record=50)
        # By the cells alone it would be near 3.
        assert deployment.check(solver, k=40)["ratio"] < 2
        assert deployment.check(solver, k=10, outliers=5)["ratio"] < 2
