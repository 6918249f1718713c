"""What earlier releases stored in Kafka still opens. These fixtures never change."""

import base64
import json
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from kcenter.question import Question
from kcenter_service.config import StreamSettings
from kcenter_service.kafka import manifest, saves
from kcenter_service.kafka.manifest import fingerprint, require_same
from kcenter_service.records.decode import Decoder
from kcenter_service.replay import store
from kcenter_service.server.view import View
from kcenter_service.worker.restore import restore_state

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASES = sorted(FIXTURES.glob("topics-*"))


class Stored:
    def __init__(self, directory):
        self._directory = directory
        self.facts = json.loads((directory / "facts.json").read_text())
        self.stream = StreamSettings(**self.facts["stream"])

    def records(self, topic):
        content = json.loads((self._directory / f"{topic}.json").read_text())
        return {key.encode(): base64.b64decode(value) for key, value in content.items()}

    def saves(self, topic):
        records, lineage = self.records(topic), manifest.Lineage(*self.facts["lineage"])
        return {n: saves.furthest(records, lineage, n) for n in range(self.stream.partitions)}

    def ask(self, snapshots, points):
        """An answer whose certificate has been held against the raw points."""
        view = View(self.stream, len(snapshots), snapshots).within(None, time.time())
        answer = view.with_span(view.solve(Question(k=5))).to_dict()
        centers = [center["coords"] for center in answer["centers"]]
        assert centers == [points[center["id"]] for center in answer["centers"]]
        assert (len(centers), answer["points"]) == (5, len(points))
        radius = np.max(cdist(list(points.values()), centers).min(axis=1))
        assert 0 < answer["lower_bound"] <= radius <= answer["radius"] * (1 + 1e-13)
        return answer


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request):
    return Stored(request.param)


def test_the_formats_that_are_written_now_have_fixtures():
    newest = Stored(max(RELEASES, key=lambda path: int(path.name.removeprefix("topics-"))))
    for topic in ("checkpoints", "snapshots"):
        heads = [value for key, value in newest.records(topic).items() if key.endswith(b"manifest")]
        assert {int.from_bytes(head[4:6], "little") for head in heads} == {manifest.VERSION}
    orders = [value for key, value in newest.records("replays").items() if key.endswith(b"order")]
    assert {json.loads(order)["format"] for order in orders} == {store.VERSION}


def test_snapshots_answer(stored):
    snapshots = stored.saves("snapshots")
    assert snapshots[0].manifest.panes[0].parts >= 3
    require_same(snapshots[0].manifest.fingerprint, fingerprint(stored.stream))
    answer = stored.ask(snapshots, stored.facts["points"])
    for name in ("points", "rejected", "cells", "offsets", "from", "to", "late"):
        assert answer.get(name) == stored.facts["answer"].get(name)
    assert answer["lower_bound"] <= stored.facts["answer"]["radius"]


def test_a_worker_goes_on_from_checkpoints(stored):
    points, snapshots, then = dict(stored.facts["points"]), {}, stored.facts["answer"]
    for partition, checkpoint in stored.saves("checkpoints").items():
        offset = then["offsets"][str(partition)]
        state = restore_state(stored.stream, checkpoint, 0)
        assert state.progress.offset == offset
        far = {"id": f"far{partition}", "x": [100.0, 100.0 * partition], "kind": "a", "price": 1}
        far["at"], points[far["id"]] = then.get("to"), far["x"]
        records = [(offset, json.dumps(far).encode()), (offset + 1, b"broken")]
        decoder = Decoder(stored.stream.layout)
        for portion in decoder.portions(partition, records, None, state.timing(dict)):
            state.add(*portion)
        progress, panes = state.snapshot()
        listed = tuple(saves.cut(name, name, content)[0] for name, content in panes.items())
        snapshots[partition] = saves.Save(b"", manifest.Manifest(progress, {}, 0, listed), panes)
    answer = stored.ask(snapshots, points)
    assert {"far0", "far1"} <= {center["id"] for center in answer["centers"]}
    assert answer.get("late") == then.get("late")
    assert answer["rejected"] == then["rejected"] + 2
    assert answer["offsets"] == {name: offset + 2 for name, offset in then["offsets"].items()}


@pytest.mark.parametrize("topic", ["checkpoints", "snapshots"])
def test_a_stream_with_no_window_writes_the_manifests_that_it_did(topic):
    stored = Stored(FIXTURES / "topics-1")
    for save in stored.saves(topic).values():
        progress, panes = restore_state(stored.stream, save, 0).checkpoint()
        then = save.manifest
        now = manifest.Manifest(progress, fingerprint(stored.stream), then.written_at, then.panes)
        assert now.to_bytes() == stored.records(topic)[save.key]
        assert list(panes) == ["all"]


def test_replay_jobs_open(stored):
    assert [shown["state"] for shown in stored.facts["jobs"]] == ["done", "failed"]
    for shown in stored.facts["jobs"]:
        job = store.read_job(shown["id"], stored.records("replays"))
        order, outcome = job.order, job.outcome
        opened = {
            "state": job.state,
            "question": order.question,
            "algorithm": order.options.algorithm,
            "range": {str(n): {"start": s.start, "end": s.end} for n, s in enumerate(order.spans)},
            "progress": {
                "pass": job.progress.passes,
                "read": job.progress.read,
                "total": order.total,
            },
            "cause": outcome.cause,
            "error": outcome.error,
            "answer": json.loads(bytes(outcome.answer)),
        }
        assert opened == {name: shown[name] for name in opened}
