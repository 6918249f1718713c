"""`kcenter diversify`: the most different points in files, with no Kafka."""

from dataclasses import replace

import kcenter
from kcenter.diverse import CORESETS
from kcenter_service.cli import options, reading, terminal
from kcenter_service.cli.output import show_answer


def diversify(
    files: options.Files,
    data: options.DataFlags,
    asked: options.DiverseFlags,
    cells: options.CoresetCells = None,
    epsilon: options.CoresetEpsilon = None,
    algorithm: options.Coreset = None,
    as_json: options.AsJson = False,
) -> None:
    """Choose the k most different points in files."""
    question = asked.question()
    options.require_choice("algorithm", algorithm, CORESETS)
    with reading.open_files(files, data, question.limits) as reader, terminal.working("Choosing"):
        answer = kcenter.diversify_source(
            lambda: reading.one_pass(reader),
            question,
            metric=reader.layout.metric,
            algorithm=algorithm,
            cells=cells,
            epsilon=epsilon,
        )
    answer = replace(answer, rejected=reader.rejected)
    show_answer(answer.to_dict(), as_json=as_json, metric=reader.layout.metric)
