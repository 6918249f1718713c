"""The nearest center for each point of a request's body."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import kcenter
from kcenter.assignment import ROUNDING, served
from kcenter.errors import InputError
from kcenter_service.kafka.splitting import TooLargeError
from kcenter_service.records import values
from kcenter_service.records.decode import Decoder
from kcenter_service.records.layout import DEFAULT_ID, Layout
from kcenter_service.records.record_format import RecordFormat

MOST_POINTS = 100_000


def read_points(
    body: bytes, layout: Layout, formats: Sequence[RecordFormat]
) -> list[kcenter.Batch]:
    """They need only coordinates. A bad one is an error, as the reply lists them by place."""
    keep = (layout.id or DEFAULT_ID,)
    bare = Layout(
        layout.coords, layout.dimensions, layout.metric, keep=keep, records=layout.records
    )
    decoded = Decoder(bare, formats).decode(0, [(0, body)])
    for reject in decoded.rejects:
        raise InputError(f"Point {reject.index + 1} of the body cannot be used: {reject.message}")
    if (count := sum(len(batch.coords) for batch in decoded.batches)) > MOST_POINTS:
        raise TooLargeError(f"The body has {count:,} points; the limit is {MOST_POINTS:,}.")
    return decoded.batches


def assignments(
    batches: list[kcenter.Batch], body: dict[str, Any], fixed: Any, metric: str
) -> list[dict[str, Any]]:
    """One for each point, in order. A point with no id gets its number from 1."""
    centers = [kcenter.Center(**each) for each in body["centers"]]
    found: list[dict[str, Any]] = []
    reach = body["radius"] * (1 + ROUNDING)
    for batch in batches:
        for row, nearest in enumerate(served(centers, batch.coords, metric, fixed)):
            (given,) = batch.fields[row].values()
            name = str(len(found) + 1) if values.is_blank(given) else values.text(given)
            is_outlier = nearest.distance is None or nearest.distance > reach
            found.append({"id": name, **nearest._asdict(), "outlier": is_outlier})
    return found
