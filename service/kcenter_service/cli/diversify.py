"""`kcenter diversify`: the most different points in files, with no Kafka."""

from dataclasses import replace

import kcenter
from kcenter.diverse import CORESETS
from kcenter.on_dask import MAPREDUCE, require_mapreduce
from kcenter_service.cli import options, terminal
from kcenter_service.cli.output import show_answer


def diversify(
    files: options.Files,
    data: options.DataFlags,
    asked: options.DiverseFlags,
    cells: options.CoresetCells = None,
    epsilon: options.CoresetEpsilon = None,
    algorithm: options.Coreset = None,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
) -> None:
    """Choose the k most different points in files."""
    question = asked.question()
    options.require_choice("algorithm", algorithm, CORESETS)
    require_mapreduce(algorithm, scheduler)
    algorithm = algorithm if scheduler is None else MAPREDUCE

    from kcenter_service.cli.reading import open_files

    with open_files(files, data, question.limits) as opened, terminal.working("Choosing"):
        parts = opened.on_dask(scheduler) if algorithm == MAPREDUCE else None
        answer = kcenter.diversify_source(
            parts or opened.one_pass,
            question,
            metric=opened.metric,
            algorithm=algorithm,
            cells=cells,
            epsilon=epsilon,
        )
    answer = replace(answer, rejected=opened.rejected)
    show_answer(answer.to_dict(), as_json=as_json, metric=opened.metric)
