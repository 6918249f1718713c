"""`--plot`: points, centers, radii and outliers in a picture."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
from matplotlib import colormaps, style
from matplotlib.axes import Axes as Panel
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from kcenter.arrays import Floats
from kcenter.display import inert
from kcenter_service.cli.output import facts
from kcenter_service.cli.projections import Globe, Plane, Projection
from kcenter_service.cli.serving import Serving
from kcenter_service.exports import Axes, Json
from kcenter_service.wording import shorten

# On top of the defaults, so that no matplotlibrc can hand the data's text to TeX.
_STYLE: Any = ["default", {"text.parse_math": False, "svg.fonttype": "none", "font.size": 9}]
_TITLED = ("points", "centers", "radius", "lower bound", "objective", "value", "upper bound")
#: Without red, which is for outliers.
_COLOURS = np.delete(colormaps["tab10"](range(10)), 3, axis=0)
_MOST_LABELS = 40
_LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 1}


def draw(
    file: IO[bytes],
    kind: str,
    answer: Json,
    axes: Axes,
    fixed: Sequence[Sequence[float]],
    sample: Floats | None,
) -> None:
    """Write the picture as `kind`: png, svg or pdf."""
    with style.context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(10, 7), layout="constrained")
        panel = figure.add_subplot()
        stated = dict(facts(answer, axes.metric))
        panel.set_title(
            "    ".join(f"{name}: {stated[name]}" for name in _TITLED if name in stated)
        )
        serving = Serving(answer, axes.metric or "euclidean", fixed)
        if serving.places or sample is not None:
            _fill(panel, answer, axes, serving, sample)
        figure.savefig(file, format=kind, dpi=150, bbox_inches="tight")


def _fill(panel: Panel, answer: Json, axes: Axes, serving: Serving, sample: Floats | None) -> None:
    width = len(serving.places[0]) if sample is None else sample.shape[1]
    points = np.empty((0, width)) if sample is None else sample
    centers = np.reshape(serving.places, (-1, width))
    outliers = np.reshape([one["coords"] for one in answer.get("outliers") or ()], (-1, width))
    radius = answer.get("radius")
    if len(points):
        owners, distances = serving.nearest(points)
        if "outliers" not in answer:
            outliers = points[distances > serving.reach]
    every = np.concatenate([points, centers, outliers])
    view: Projection = Globe(every) if axes.metric == "haversine" else Plane(every, axes, serving)

    def mark(coords: Floats, label: str, **looks: Any) -> None:
        if len(coords):
            across, upwards = view.flat(coords).T
            panel.scatter(across, upwards, label=label, **looks)

    if len(points):
        label = "points" if len(points) == answer["points"] else f"a sample of {len(points):,}"
        size = float(np.clip(8000 / len(points), 2, 16))
        colours = _COLOURS[owners % len(_COLOURS)]
        mark(points, label, s=size, c=colours, linewidths=0, rasterized=len(points) > 2000)
    if radius and len(centers):
        lines = [line for center in centers for line in view.outlines(center, radius)]
        panel.add_collection(LineCollection(lines, colors="0.4", linewidths=0.6, label="radius"))
    chosen = len(answer["centers"])
    bold = {"c": "black", "edgecolors": "white", "linewidths": 0.6, "zorder": 3}
    mark(centers[:chosen], "centers", s=130 if chosen <= _MOST_LABELS else 40, marker="*", **bold)
    mark(centers[chosen:], "fixed centers", s=45, marker="s", **bold)
    mark(outliers, "outliers", s=36, marker="x", c="tab:red", zorder=3)
    if 0 < len(centers) <= _MOST_LABELS:
        looks: Any = {"textcoords": "offset points", "bbox": _LABEL_BOX}
        for name, (across, upwards) in zip(serving.names, view.flat(centers), strict=True):
            panel.annotate(_label(name), (across, upwards), (6, 6), **looks)
    _frame(panel, view)


def _frame(panel: Panel, view: Projection) -> None:
    panel.set(xlabel=_label(view.labels[0]), ylabel=_label(view.labels[1]), aspect=view.aspect)
    panel.autoscale_view()
    if isinstance(view, Globe):
        panel.set_xlim(*np.clip(panel.get_xlim(), view.west, view.west + 360))
        panel.set_ylim(*np.clip(panel.get_ylim(), -90, 90))
        panel.xaxis.set_major_formatter(lambda east, _: f"{180 - (180 - east) % 360:.8g}")
    else:
        panel.set_adjustable("datalim")
    panel.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)


def _label(text: str) -> str:
    return inert(shorten(text, 30))
