"""What a job does, from its order to its outcome."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable
from dataclasses import replace

import msgspec

import kcenter
from kcenter.errors import InfeasibleError, InputError, KCenterError
from kcenter_service.config import Settings
from kcenter_service.kafka import clients
from kcenter_service.replay import assignments
from kcenter_service.replay.job import JobOutcome, JobProgress, Order, failure
from kcenter_service.replay.source import RangeChangedError, TopicSource

log = logging.getLogger(__name__)

#: Every solver holds the answers that are kept.
ANSWER_BYTES = 64 * 2**20


def carry_out(
    settings: Settings, order: Order, report: Callable[[JobProgress], None]
) -> JobOutcome:
    """Run the job. Whatever goes wrong becomes a failure with its cause."""
    try:
        return JobOutcome("done", msgspec.Raw(_answer(settings, order, report)))
    except RangeChangedError as error:
        return failure("range_changed", str(error))
    except InfeasibleError as error:
        return failure("infeasible", str(error))
    except InputError as error:
        return failure("input", str(error))
    except clients.OUTAGES as error:
        return failure("unavailable", clients.explain(settings.kafka, error))
    except KCenterError as error:
        return failure("internal", str(error))
    except Exception:
        log.exception("The replay %s failed.", order.id)
        return failure("internal", "The replay met an unexpected error; the solver's log has it.")


def _answer(settings: Settings, order: Order, report: Callable[[JobProgress], None]) -> bytes:
    stream, options = settings.stream(order.stream), order.options
    source = TopicSource(settings, stream, order, report)
    # The stream's `max_k` is left out: it sizes a summary for later questions, and none follow.
    answer = kcenter.solve_source(
        source.read,
        kcenter.Question(**order.question),
        metric=stream.layout.metric,
        algorithm=options.algorithm,
        cells=stream.cells,
        epsilon=options.epsilon or stream.epsilon,
        eta=options.eta,
        extraction=options.extraction,
    )
    answer = replace(
        answer,
        rejected=source.rejected,
        offsets={str(partition): span.end for partition, span in enumerate(order.spans)},
        warnings=[*answer.warnings, *source.warnings()],
    )
    if source.period:
        start, end = source.period.texts()
        answer = replace(answer, from_=start, to=end)
    starts = {str(partition): span.start for partition, span in enumerate(order.spans)}
    content = json.dumps(answer.to_dict() | {"start_offsets": starts}, allow_nan=False).encode()
    if len(content) > ANSWER_BYTES:
        raise InputError(
            f"The answer is larger than the limit of {ANSWER_BYTES // 2**20} MiB; "
            "ask for fewer outliers."
        )
    if options.assignments:
        each = assignments.assignments_of(source.read(), answer, order, stream.layout.metric)
        assignments.write(settings.kafka, options.assignments, each)
    return content
