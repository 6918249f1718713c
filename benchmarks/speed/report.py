"""A line for each measurement, and a verdict for each target."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Run:
    """Points a CPU-second, the true radius reached, and the certified ratio if there is one."""

    name: str
    rate: float
    radius: float | None = None
    ratio: float | None = None


@dataclass
class Report:
    verdicts: list[str] = field(default_factory=list)
    plotted: list[Run] = field(default_factory=list)

    def show(self, run: Run) -> Run:
        radius = "" if run.radius is None else f"  radius {run.radius:.5g}"
        ratio = "" if run.ratio is None else f"  certified ratio {run.ratio:.3f}"
        print(f"  {run.name:<48}{run.rate:>14,.0f} points/s{radius}{ratio}", flush=True)
        return run

    def note(self, what: str, figure: str) -> None:
        print(f"  {what:<48}{figure}", flush=True)

    def faster(self, ours: Run, peer: Run, times: float) -> None:
        figure = ours.rate / peer.rate
        self._judge(figure >= times, f"{ours.name} / {peer.name}: {figure:.3g}×, target {times:g}×")

    def at_most(self, what: str, figure: float, most: float) -> None:
        self._judge(figure <= most, f"{what}: {figure:.3g}, target ≤ {most:g}")

    def _judge(self, met: bool, text: str) -> None:
        self.verdicts.append(f"{'met' if met else 'MISSED':<8}{text}")
