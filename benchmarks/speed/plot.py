"""Radius against speed."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.speed.report import Run


def plot(runs: list[Run], file: Path) -> None:
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for place, run in enumerate(sorted(runs, key=lambda run: -run.rate)):
        colour = "#666666" if run.ratio is None else "#0b62a4"
        axes.plot(run.rate, run.radius, "o", color=colour)
        style = {"textcoords": "offset points", "color": colour}
        if run.ratio is None:
            axes.annotate(run.name, (run.rate, run.radius), (0, 7), ha="center", **style)
        else:
            # These lie close together, so their names go below them, in steps.
            name = run.name.replace("3 dimensions", "4,096 cells")
            label, line = (
                f"{name}: proved within {run.ratio:.2f}×",
                {"arrowstyle": "-", "color": colour, "relpos": (1, 1)},
            )
            where = (run.rate, run.radius), (0, -95 + 32 * place)
            axes.annotate(label, *where, ha="right", arrowprops=line, **style)
    axes.margins(0.1)
    axes.set(xscale="log", xlabel="points a CPU-second", ylabel="true radius of 20 centers (km)")
    axes.set_ylim(0, 1.1 * max(run.radius for run in runs))
    axes.set_title(
        "City-like points in 3 dimensions: lower and further right is better", loc="left"
    )
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(file, dpi=110)
