"""`kcenter diversify`: the most different points in files, with no Kafka."""

import kcenter
from kcenter.algorithms.names import CORESETS
from kcenter.on_dask import MAPREDUCE
from kcenter.question import DiverseQuestion
from kcenter_service.cli import options


def diversify(
    files: options.Files,
    data: options.DataFlags,
    hints: options.FileFlags,
    question: DiverseQuestion,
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
    question.size()  # Refuses an open number of points before any file is read.
    options.require_choice("algorithm", algorithm, CORESETS)
    algorithm = data.algorithm_on(scheduler, algorithm)

    from kcenter_service.cli.delivery import deliver
    from kcenter_service.cli.destinations import Destinations
    from kcenter_service.cli.reading import open_files

    destinations = Destinations(output, plot, assign)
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
