"""A fleet whose vans move and retire, on a real broker."""

import json
import signal

import numpy as np
import pytest

from kcenter.errors import InputError
from kcenter_service.client import Client
from tests.support.processes import eventually


def move(deployment, keys):
    """Give each key a new place, which is remembered."""
    rows = np.random.default_rng(len(deployment.points) + len(keys)).normal(size=(len(keys), 2))
    moved = dict(zip(keys, rows.round(4).tolist(), strict=True))
    deployment.points |= moved
    deployment.send_keyed((key, json.dumps({"x": x})) for key, x in moved.items())


def retire(deployment, keys):
    deployment.send_keyed((key, None) for key in keys)
    for key in keys:
        del deployment.points[key]


def vans(start, stop):
    return [f"van{number}" for number in range(start, stop)]


def test_counts_stay_exact_through_a_kill_and_a_rebalance(deploy):
    deployment = deploy(latest=True, diverse=4)
    worker, solver = deployment.serve()
    move(deployment, vans(0, 300))
    deployment.check(solver)
    move(deployment, vans(100, 350))
    worker.stop(signal.SIGKILL)
    retire(deployment, vans(0, 50))
    deployment.send([b'{"x": [0, 0]}'])
    workers = [deployment.start("worker") for _ in range(2)]
    move(deployment, vans(40, 120))
    eventually(lambda: all(each.ready().partitions for each in workers), "a rebalance")
    retire(deployment, vans(300, 310))
    deployment.check(solver, rejected=1)

    status = solver.get(deployment.route).json()
    assert [status[key] for key in ("latest", "points", "updates", "deletes")] == [
        True,
        300,
        630,
        60,
    ]
    solver.until(lambda: solver.metric("kcenter_stream_updates") == 630, "the metric")
    ((_, reject),) = deployment.live(deployment.topics.rejected).items()
    assert json.loads(reject)["cause"] == "key"
    diverse = solver.get(f"{deployment.route}/diverse", k=4).json()
    replayed = deployment.replay(solver)["answer"]
    for answer in (diverse, replayed):
        assert answer["points"] == 300
        assert all(deployment.points[each["id"]] == each["coords"] for each in answer["centers"])


def test_every_way_to_publish_keys_a_point_by_its_id(deploy, tmp_path):
    deployment = deploy(latest=True, time="at")
    _, solver = deployment.serve()
    route, names = f"{deployment.route}/points", vans(0, 10)
    deployment.send_keyed((key, '{"x": [52, 13], "at": 100}') for key in names)
    paris = {key: [48.0, float(number)] for number, key in enumerate(names)}
    points = [{"id": key, "x": x, "at": 200} for key, x in paris.items()]
    assert solver.post(route, json=points[:3]).json()["records"] == 3
    (tmp_path / "in.jsonl").write_text("\n".join(map(json.dumps, points[3:6])))
    assert deployment.start("publish", deployment.name, tmp_path / "in.jsonl").wait() == 0
    client = Client(solver.url)
    client.publish(deployment.name, list(paris.values())[6:], ids=names[6:], times=[200] * 4)
    delete = {"op": "d", "before": {"id": "van9"}, "after": None}
    assert solver.post(route, json=[delete, points[0] | {"x": [0, 0], "at": 150}]).is_success
    del paris["van9"]
    deployment.points = paris
    deployment.check(solver)
    assert deployment.replay(solver, k=1)["answer"]["centers"][0]["id"] == "van4"

    refused = solver.post(route, json=[points[0], {"x": [0, 0], "at": 300}])
    assert refused.status_code == 400
    assert "Point 2 cannot be given a key" in refused.text
    with pytest.raises(InputError, match="needs ids"):
        client.publish(deployment.name, [[0, 0]], times=[300])
    assert solver.get(deployment.route).json()["lag"] == 0


def test_a_delete_that_compaction_removed_unread_still_counts(deploy):
    deployment = deploy(latest=True, partitions=1)
    plain = deployment.add_neighbour(partitions=1, topic=deployment.name)
    short = {"segment_ms": 100, "delete_retention_ms": 100, "min_cleanable_dirty_ratio": 0.01}
    deployment.create_topic(deployment.name, cleanup_policy="compact", **short)
    worker, solver = deployment.serve()
    move(deployment, vans(0, 30))
    assert deployment.check(solver)["warnings"] == []
    assert "latest = true" in solver.get(f"{plain.route}/solution").json()["warnings"][-1]
    assert worker.stop() == 0

    retire(deployment, vans(0, 10))

    def is_gone():
        move(deployment, vans(20, 30))
        return not any(key == b"van0" for key, _ in deployment.read(deployment.name))

    eventually(is_gone, "the cleaner")
    worker = deployment.start("worker")
    deployment.check(solver)
    assert "Reading it again from its start" in worker.output
    assert deployment.replay(solver)["answer"]["warnings"] == []


def test_too_many_keys_stop_the_stream_until_the_limit_is_raised(deploy):
    deployment = deploy(latest=True, partitions=1, max_keys=20)
    worker, solver = deployment.serve()
    move(deployment, vans(0, 20))
    deployment.check(solver)
    move(deployment, vans(20, 21))
    assert deployment.await_stop(solver, "more live keys than the limit of 20")["points"] == 20
    assert worker.stop() == 0
    deployment.configure(max_keys=21)
    deployment.start("worker").ready()
    deployment.check(solver)


def test_dotted_names_that_were_stored_as_euclidean_stay_so(deploy):
    """An earlier release took this metric for them by default."""
    deployment = deploy(coords=["at.lon", "at.lat"], metric="euclidean", partitions=1, k=1)
    worker, solver = deployment.serve()
    deployment.send([json.dumps({"at.lat": 0, "at.lon": lon}) for lon in (0, 1, 2)])
    assert solver.get(f"{deployment.route}/solution", fresh=True).json()["points"] == 3
    assert (worker.stop(), solver.stop()) == (0, 0)
    del deployment._stream["metric"]
    deployment.configure()
    assert deployment.stream.layout.metric == "haversine"
    worker, solver = deployment.serve()
    deployment.send([json.dumps({"at": {"lat": 0, "lon": 1}})])
    answer = solver.get(f"{deployment.route}/solution", fresh=True).json()
    assert (answer["points"], answer["centers"][0]["coords"]) == (4, [1, 0])
    assert answer["radius"] == pytest.approx(1)
    assert "stays euclidean" in worker.output
