"""`kcenter diversify`: the most different points in files, with no Kafka."""

import kcenter
from kcenter.diverse import CORESETS
from kcenter.on_dask import MAPREDUCE
from kcenter_service.cli import options
from kcenter_service.cli.delivery import deliver
from kcenter_service.cli.destinations import Destinations


def diversify(
    files: options.Files,
    data: options.DataFlags,
    hints: options.FileFlags,
    asked: options.DiverseFlags,
    cells: options.CoresetCells = None,
    epsilon: options.CoresetEpsilon = None,
    algorithm: options.Coreset = None,
    scheduler: options.Scheduler = None,
    output: options.Output = None,
    assign: options.Assign = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
) -> None:
    """Choose the k most different points in files."""
    question = asked.question()
    options.require_choice("algorithm", algorithm, CORESETS)
    algorithm = data.algorithm_on(scheduler, algorithm)
    destinations = Destinations(output, plot, assign)

    from kcenter_service.cli.reading import open_files

    with open_files(files, data, hints, question.limits, destinations, "Choosing") as opened:
        parts = opened.on_dask(scheduler, sample_all=bool(plot)) if algorithm == MAPREDUCE else None
        opened.standardize(question.limits)
        found = kcenter.diversify_source(
            parts or opened.one_pass,
            question,
            metric=opened.metric,
            algorithm=algorithm,
            cells=cells,
            epsilon=epsilon,
        )
        answer = found.to_dict()
        opened.complete(answer, found.indices, question.limits)
    deliver(answer, opened, question.limits, destinations, as_json=as_json)
