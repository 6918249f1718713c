from prometheus_client import REGISTRY

from kcenter_service.questions import ReplayOptions
from kcenter_service.replay import metrics
from kcenter_service.replay.job import JobProgress, OffsetRange, Order, ReplayJob


def job(stream, read, total):
    order = Order("id", stream, {}, ReplayOptions(), "topic", (OffsetRange(7, 7 + total),), 0.0)
    return ReplayJob(order, JobProgress(1, read), None)


def test_progress_covers_the_running_replays_of_one_stream():
    running = [job("replayed", 10, 100), job("replayed", 90, 300), job("another", 5, 5)]
    metrics.add_stream("replayed", lambda: running)
    sample = "kcenter_replay_progress_ratio", {"stream": "replayed"}
    assert REGISTRY.get_sample_value(*sample) == 0.25
    running.clear()
    assert REGISTRY.get_sample_value(*sample) == 0
