"""Builds dashboards/kcenter.json. Run it after a change: python deploy/grafana/dashboard.py"""

from pathlib import Path
from string import ascii_uppercase

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models

FILE = Path(__file__).parent / "dashboards" / "kcenter.json"
SOURCE = models.DataSourceRef(type_val="prometheus", uid="prometheus")
OURS = '{stream="$stream"}'
ROUTES = '{route!~"/metrics|/healthz|/readyz|/servingz"}'
REQUESTS = f"rate(kcenter_http_requests_total{ROUTES}[$__rate_interval])"

Panel = stat.Panel | timeseries.Panel


def rate(counter: str, labels: str = OURS) -> str:
    return f"rate({counter}{labels}[$__rate_interval])"


def highest(gauge: str, by: str = "stream") -> str:
    """Every solver reports the same stream, so a sum would count it several times."""
    return f"max by ({by}) ({gauge}{OURS})"


def percentile(histogram: str, labels: str = OURS, by: str = "le") -> str:
    return f"histogram_quantile(0.95, sum by ({by}) ({rate(f'{histogram}_bucket', labels)}))"


def steps(*above: tuple[float, str]) -> dashboard.ThresholdsConfig:
    levels = [models.Threshold(value, color) for value, color in ((None, "green"), *above)]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(levels)


def figure(
    title: str, meaning: str, query: str, *above: tuple[float, str], unit: str = "short"
) -> stat.Panel:
    """One number as it is now. It is coloured only if some values are bad."""
    colors = styles.BigValueColorMode
    return (
        stat.Panel()
        .title(title)
        .description(meaning)
        .datasource(SOURCE)
        .with_target(prometheus.Dataquery().ref_id("A").expr(query).instant())
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(styles.BigValueGraphMode.NONE)
        .color_mode(colors.VALUE if above else colors.NONE)
        .thresholds(steps(*above))
        .unit(unit)
        .span(6)
        .height(4)
    )


def graph(title: str, meaning: str, unit: str, lines: dict[str, str]) -> timeseries.Panel:
    """`lines` has a query for each legend."""
    legend = common.VizLegendOptions().show_legend(True).placement(styles.LegendPlacement.BOTTOM)
    targets = [
        prometheus.Dataquery().ref_id(letter).expr(query).legend_format(name).range()
        for letter, (name, query) in zip(ascii_uppercase, lines.items(), strict=False)
    ]
    return (
        timeseries.Panel()
        .title(title)
        .description(meaning)
        .datasource(SOURCE)
        .targets(targets)
        .legend(legend.display_mode(styles.LegendDisplayMode.LIST))
        .tooltip(common.VizTooltipOptions().mode(styles.TooltipDisplayMode.MULTI))
        .unit(unit)
        .min(0)
        .span(8)
        .height(8)
    )


def quality() -> list[Panel]:
    radius, ratio = highest("kcenter_answer_radius"), highest("kcenter_answer_ratio")
    lower_bound = f"min by (stream) (kcenter_answer_lower_bound{OURS})"
    band = [
        models.DynamicConfigValue("custom.fillBelowTo", "lower bound"),
        models.DynamicConfigValue("custom.fillOpacity", 20),
    ]
    return [
        figure(
            "Ratio",
            "The radius is at most this many times the best possible.",
            ratio,
            (2, "yellow"),
            (3, "red"),
        ).decimals(2),
        figure(
            "Radius",
            "Every point but the outliers is this close to a center; km for haversine.",
            radius,
            unit="locale",
        ),
        figure("Lower bound", "No centers have a smaller radius.", lower_bound, unit="locale"),
        figure("Points", "What these bounds cover.", highest("kcenter_answer_points")),
        graph(
            "The radius between its bounds",
            "The default answer's true radius and the best possible one both lie in the band.",
            "locale",
            {"upper bound": radius, "lower bound": lower_bound},
        )
        .override_by_name("upper bound", band)
        .span(16),
        graph(
            "Ratio over time",
            "1 is a proof that the answer is optimal. More cells bring it down.",
            "short",
            {"ratio": ratio},
        ).min(1),
    ]


def pace() -> list[Panel]:
    return [
        graph(
            "Points a second",
            "What the workers add to their summaries.",
            "short",
            {"points": f"sum({rate('kcenter_worker_points_total')})"},
        ),
        graph(
            "Lag",
            "Offsets that answers do not include yet.",
            "short",
            {"partition {{partition}}": highest("kcenter_partition_lag", "partition")},
        ),
        graph(
            "Age of the oldest save",
            "An idle partition writes none, so age matters only together with lag.",
            "s",
            {
                "snapshot": highest("kcenter_snapshot_age_seconds"),
                "checkpoint": highest("kcenter_checkpoint_age_seconds"),
            },
        ),
        graph(
            "Questions a second",
            "A question needs no solve if it was put before to the same snapshots.",
            "short",
            {
                "solved": f"sum({rate('kcenter_solve_seconds_count')})",
                "from the cache": f"sum({rate('kcenter_cache_hits_total')})",
            },
        ),
        graph(
            "Time to answer",
            "95th percentiles. Those of routes cover all streams.",
            "s",
            {
                "solve": percentile("kcenter_solve_seconds"),
                "{{route}}": percentile("kcenter_http_request_seconds", ROUTES, "le, route"),
            },
        ),
        graph(
            "HTTP requests a second",
            "For all streams, without probes and scrapes.",
            "short",
            {"{{route}}": f"sum by (route) ({REQUESTS})"},
        ),
    ]


def trouble() -> list[Panel]:
    firing = 'ALERTS{alertname=~"Kcenter.+", alertstate="firing", stream=~"$stream|"}'
    return [
        figure(
            "Alerts firing",
            "For this stream or for a process. Prometheus lists them at /alerts.",
            f"count({firing}) or vector(0)",
            (1, "red"),
        ),
        figure(
            "Processes not ready",
            "Workers and solvers that are down, or whose /readyz fails.",
            'count(up{job=~"kcenter-.+"}) - (sum(kcenter_ready) or vector(0))',
            (1, "red"),
        ),
        figure(
            "Points rejected",
            "The exact count since the stream began.",
            highest("kcenter_stream_rejected"),
            (1, "yellow"),
        ),
        figure(
            "Records missed",
            "Retention removed them before a worker read them.",
            highest("kcenter_stream_missed"),
            (1, "red"),
        ),
        graph(
            "Stopped, by cause",
            "1 while the stream cannot go on. Its counts have the whole sentence.",
            "short",
            {
                "solver: {{cause}}": highest("kcenter_stream_stopped", "cause"),
                "worker: {{cause}}": highest("kcenter_worker_stream_stopped", "cause"),
            },
        )
        .span(24)
        .height(4),
        graph(
            "Rejects by cause",
            "Counted since each worker started.",
            "short",
            {"{{cause}}": f"sum by (cause) (kcenter_worker_rejects_total{OURS})"},
        ),
        graph(
            "Failed writes and rebalances a minute",
            "Failed writes are tried again. A rebalance pauses every stream.",
            "short",
            {
                "failed writes": f"60 * sum({rate('kcenter_worker_failed_writes_total')})",
                "rebalances": f"60 * max({rate('kcenter_worker_rebalances_total', '')})",
            },
        ),
        graph(
            "HTTP replies a second",
            "By status, for all streams.",
            "short",
            {"{{status}}": f"sum by (status) ({REQUESTS})"},
        ),
    ]


def standing() -> list[Panel]:
    changes = f"sum(increase(kcenter_standing_changes_total{OURS}[$__rate_interval]))"
    panels = [
        graph(
            "Centers changed",
            "New centers in the standing answer's versions. Each is a depot or a sample to move.",
            "short",
            {"centers": changes},
        ),
        graph(
            "Standing radius over the best known",
            "The centers move once this passes 1 plus the stream's tolerance.",
            "short",
            {"ratio": highest("kcenter_standing_radius_over_best")},
        ),
    ]
    return [each.span(12) for each in panels]


def window() -> list[Panel]:
    """The count of late points is a gauge, since a reset of the stream takes it back to 0."""
    panels: list[Panel] = [
        figure(
            "Window",
            "How far back answers reach.",
            highest("kcenter_stream_window_seconds"),
            unit="s",
        ),
        figure(
            "Panes",
            "Those in the window that have points. An idle stream falls to 0.",
            highest("kcenter_stream_panes"),
        ),
        figure(
            "Points late",
            "Older than the window when a worker read them, since the stream began.",
            highest("kcenter_stream_late"),
            (1, "yellow"),
        ),
        graph(
            "Points in the window",
            "It falls whenever a pane leaves, which is no fault.",
            "short",
            {"points": f"{highest('kcenter_stream_points')} and {highest('kcenter_stream_panes')}"},
        ),
        graph(
            "Late points a second",
            "Lag makes points late, and so does a producer's slow clock.",
            "short",
            {"late": f"clamp_min(max(deriv(kcenter_stream_late{OURS}[$__rate_interval])), 0)"},
        ),
    ]
    return [each.no_value("no window").span(8 if at < 3 else 12) for at, each in enumerate(panels)]


def live_keys() -> list[Panel]:
    def rise(gauge: str) -> str:
        return f"clamp_min(max(deriv({gauge}{OURS}[$__rate_interval])), 0)"

    has_updates = f"({highest('kcenter_stream_updates')} > bool 0)"
    panels = [
        graph(
            "Live keys",
            "Each key has one point. It stays at 0 for a stream without latest.",
            "short",
            {"keys": f"{highest('kcenter_stream_points')} * {has_updates}"},
        ),
        graph(
            "Updates and deletes a second",
            "An update replaces its key's point, and a delete removes it.",
            "short",
            {"updates": rise("kcenter_stream_updates"), "deletes": rise("kcenter_stream_deletes")},
        ),
    ]
    return [each.span(12) for each in panels]


def inside() -> list[Panel]:
    guess = "partition {{partition}}, guess {{guess}}"
    ours = "and on (job, instance) kcenter_ready"
    return [
        graph(
            "Cells of the guesses",
            "A guess that runs out of cells moves to a larger scale.",
            "short",
            {guess: highest("kcenter_guess_cells", "partition, guess")},
        ),
        graph(
            "Scale of the guesses",
            "It grows with the cells' width. At 0 the summary still has every distinct point.",
            "locale",
            {guess: highest("kcenter_guess_scale", "partition, guess")},
        ),
        graph(
            "Size of the saves",
            "The latest of each partition, added up.",
            "bytes",
            {
                "snapshots": f"sum({highest('kcenter_snapshot_bytes', 'partition')})",
                "checkpoints": f"sum({highest('kcenter_checkpoint_bytes', 'partition')})",
            },
        ),
        graph(
            "Replay progress",
            "How much of the current pass is read. A replay makes several.",
            "percentunit",
            {"read": highest("kcenter_replay_progress_ratio")},
        )
        .max(1)
        .span(6),
        graph(
            "Replays ended",
            "Counted since each solver started.",
            "short",
            {"{{state}}": f"sum by (state) (kcenter_replays_total{OURS})"},
        ).span(6),
        graph(
            "CPU",
            "100% is one core. Replays run in processes of their own, which are left out.",
            "percentunit",
            {"{{job}} {{instance}}": f"{rate('process_cpu_seconds_total', '')} {ours}"},
        ).span(6),
        graph(
            "Memory",
            "Resident, for each worker and solver.",
            "bytes",
            {"{{job}} {{instance}}": f"process_resident_memory_bytes {ours}"},
        ).span(6),
    ]


def build() -> str:
    """The dashboard as JSON."""
    streams = (
        dashboard.QueryVariable("stream")
        .label("Stream")
        .datasource(SOURCE)
        .query("label_values(kcenter_stream_points, stream)")
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
    )
    board = (
        dashboard.Dashboard("kcenter")
        .uid("kcenter")
        .time("now-15m", "now")
        .refresh("10s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .with_variable(streams)
    )
    rows = {
        "How good is the answer?": quality(),
        "Do the centers stay put?": standing(),
        "Is the service keeping up?": pace(),
        "Is anything wrong?": trouble(),
        "The window, if the stream has one": window(),
        "Live keys, if the stream has latest": live_keys(),
        "Summaries, replays and processes": inside(),
    }
    for title, panels in rows.items():
        board.with_row(dashboard.Row(title))
        for panel in panels:
            board.with_panel(panel)
    built = board.build()
    for number, each in enumerate(built.panels or [], 1):
        each.id_val = number
    return JSONEncoder(sort_keys=True, indent=2).encode(built) + "\n"


if __name__ == "__main__":
    FILE.write_text(build())
