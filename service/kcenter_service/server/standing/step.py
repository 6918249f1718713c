"""Moving a standing answer on to a newer view."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from kcenter.answer import Answer, Center
from kcenter.previous import Previous
from kcenter.question import Question
from kcenter.summary.standing import LastSearch, kept_centers
from kcenter.summary.summary import advanced, coreset_of
from kcenter_service.server.view import View


@dataclass(frozen=True)
class Standing:
    """An answer for one view."""

    answer: Answer
    #: With a window and no sites, the pane of each center.
    panes: list[int]
    #: Only for a stream that never loses a point.
    last: LastSearch | None
    #: The least radius that is known for the view.
    best_radius: float
    searched: bool


def next_standing(
    view: View,
    question: Question,
    centers: Sequence[Center],
    panes: Sequence[int],
    last: LastSearch | None,
    *,
    search: bool,
) -> Standing:
    """The answer that keeps what it can of `centers`. Call it off the event loop."""
    stream = view.stream
    pane_of = {_place(each): pane for each, pane in zip(centers, panes, strict=False)}
    # A site stays, whichever points leave.
    centers_expire = view.panes is not None and not view.sites
    with view.union(solving=True) as summary:
        if stream.latest and not view.sites:
            # The workers keep the standing centers' keys in every snapshot, wherever they move.
            coreset = coreset_of(summary)
            centers = kept_centers(coreset, [each.id for each in centers]) if coreset else []
        elif centers_expire:
            centers = [each for each in centers if pane_of.get(_place(each)) in (view.panes or ())]
        previous = Previous(centers, stream.tolerance)
        # With `latest` each snapshot has a new ladder, whose centers would all change every time.
        step = advanced(
            summary,
            question,
            previous,
            last,
            search=search,
            sites=view.sites,
            opens_rungs=not stream.latest,
        )
    if step is None:
        return Standing(_empty(view, question), [], None, 0.0, True)
    rank = {each.id: at for at, each in enumerate(centers)}
    pairs = zip(step.answer.centers, step.answer.indices, strict=True)
    ordered = sorted(pairs, key=lambda pair: rank.get(pair[0].id, len(rank)))
    panes = [
        view.pane_of(index) if index < step.answer.points else pane_of[_place(center)]
        for center, index in (ordered if centers_expire else ())
    ]
    answer = replace(step.answer, centers=[center for center, _ in ordered], indices=[])
    only_grows = not stream.latest and view.panes is None
    return Standing(
        view.with_span(view.completed(answer)),
        panes,
        step.last if only_grows else None,
        step.last.radius,
        step.searched,
    )


def _empty(view: View, question: Question) -> Answer:
    answer = view.with_span(view.solve(question))
    assert isinstance(answer, Answer)
    return answer


def _place(center: Center) -> tuple[object, ...]:
    return center.id, *center.coords


def are_same(first: Sequence[Center], second: Sequence[Center]) -> bool:
    return sorted(map(_place, first)) == sorted(map(_place, second))


def only_in(these: Sequence[Center], others: Sequence[Center], *, by_id: bool) -> list[str]:
    """The ids of those that `others` lack. `by_id`, a center that has moved is still the same."""
    known = {each.id if by_id else _place(each) for each in others}
    return [each.id for each in these if (each.id if by_id else _place(each)) not in known]
