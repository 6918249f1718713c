"""A stream's counts, as the API gives them."""

from __future__ import annotations

from dataclasses import asdict

from kcenter.window import SECOND
from kcenter_service.kafka.cluster import TopicState
from kcenter_service.server.schemas import StreamStatus, WindowStatus
from kcenter_service.server.view import View


def status_of(view: View, standing: TopicState | None) -> StreamStatus:
    """`standing` is `None` while Kafka is away."""
    stream = view.stream
    return StreamStatus(
        name=stream.name,
        topic=stream.topic,
        points=view.points,
        rejected=view.rejected,
        missed=view.missed,
        cells=view.cells,
        start_offsets=view.starts,
        offsets=view.offsets,
        lag=None if standing is None else view.lag(standing.ends),
        age=view.age,
        layout=asdict(stream.layout),
        question=stream.question.to_dict(),
        diverse=stream.diverse,
        late=view.late,
        window=_window_status(view),
    )


def _window_status(view: View) -> WindowStatus | None:
    if (window := view.stream.time_window) is None:
        return None
    last = view.stream.recent()
    names = {
        "seconds": window.length / SECOND,
        "pane_seconds": window.pane / SECOND,
        "end": view.stream.window_end,
        "last_seconds": last and last / SECOND,
        "expired": view.expired,
        "early": view.early,
    }
    return WindowStatus.model_validate(names | view.span_names)
