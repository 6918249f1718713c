"""Faults drawn from a seed, under load, with the counts and bounds checked throughout.

The seed fixes the data and the faults. What a fault interrupts is left to chance.
"""

import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.faults.feed import CLUSTERS, Feed
from tests.faults.fleet import Fleet
from tests.support.brokers import Brokers
from tests.support.deployment import Deployment
from tests.support.governed import AUTHORIZER, acl, add_acls

#: Most faults meet a fleet that has yet to recover from the last. After this many it may.
_FAULTS_IN_A_ROW = 10


def drive(directory, seed, faults, points, report=print):
    """Raises `AssertionError` unless every count was exact and every bound true."""
    choices = random.Random(seed)
    plan = []
    while len(plan) < faults:
        plan += choices.sample(Fleet.FAULTS, len(Fleet.FAULTS))
    plan = plan[:faults]
    began = time.monotonic()
    with (
        Brokers(
            directory, properties=[AUTHORIZER, "allow.everyone.if.no.acl.found=true"]
        ) as brokers,
        Deployment(brokers.start().bootstrap, directory, cells=512, id="id") as deployment,
        ThreadPoolExecutor(1) as background,
    ):
        # So that a fault can forbid one operation, and leave the others allowed.
        add_acls(deployment.admin, [acl("*", "All", kind, "*") for kind in ("TOPIC", "GROUP")])
        fleet = Fleet(deployment, brokers, choices)
        fleet.settle()
        feed = Feed(deployment, seed, points)
        # Each kind's load is spread over as long as that kind last took.
        durations = dict.fromkeys(plan, 3.0)
        for number, fault in enumerate(plan, 1):
            load = background.submit(feed.publish, points * number // faults, durations[fault])
            start = time.monotonic()
            time.sleep(choices.random())
            fault(fleet)
            durations[fault] = min(time.monotonic() - start, 8)
            load.result()
            _check_counts(deployment, fleet.solver, feed)
            if number % _FAULTS_IN_A_ROW == 0 or number == faults:
                fleet.settle()
                answer = _check_answer(deployment, fleet.solver, feed)
            report(f"{number:4} {time.monotonic() - began:5.0f} s  {fault.__name__}")

        assert answer["points"] == points
        assert len(deployment.live(deployment.topics.rejected)) == answer["rejected"]
        assert not [each.log for each in deployment.commands if "Traceback" in each.output]
        report(
            f"Seed {seed}: {dict(Counter(fault.__name__ for fault in plan))}\n"
            f"Exact: {answer['points']:,} points and {answer['rejected']:,} rejects, among "
            f"{feed.aborted:,} aborted records and {feed.tombstones:,} tombstones.\n"
            f"Lower bound {answer['lower_bound']:.4f}, true radius {answer['true_radius']:.4f}, "
            f"upper bound {answer['radius']:.4f}."
        )


def _check_counts(deployment, solver, feed):
    """However far behind the snapshots are, they must be exact for the offsets that they name."""
    solver.until(lambda: solver.get(deployment.route).is_success, "the solver's first view")
    status = solver.get(deployment.route).json()
    assert (status["points"], status["rejected"]) == feed.counts(status["offsets"]), status
    assert status["missed"] == 0


def _check_answer(deployment, solver, feed):
    response = solver.ready().get(f"{deployment.route}/solution", fresh=True, k=CLUSTERS)
    assert response.is_success, response.text
    answer = response.json()
    assert (answer["points"], answer["rejected"]) == feed.counts()
    assert sum(center["size"] for center in answer["centers"]) == answer["points"]
    centers = [center["coords"] for center in answer["centers"]]
    assert centers == [feed.points[int(center["id"])].tolist() for center in answer["centers"]]
    true_radius = feed.radius(centers)
    # The optimum is at most the radius of any centers, such as the clusters' middles.
    optimum_at_most = min(true_radius, feed.radius(feed.points[:CLUSTERS]))
    rounding = 1 + 1e-13
    assert answer["lower_bound"] <= optimum_at_most * rounding
    assert true_radius <= answer["radius"] * rounding
    return answer | {"true_radius": true_radius}
