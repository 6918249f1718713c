"""The names of the algorithms, and the questions that each can take. It loads no kernel."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from kcenter.errors import InputError
from kcenter.parameters import amount
from kcenter.question import Question

#: For `kale-one-pass`: how its centers are drawn from its summary.
EXTRACTIONS = ("efficient", "brute-force")
#: For diversity: the ways to make a coreset.
CORESETS = ("sequential", "one-pass", "mapreduce")
#: What a question may need, beside the names that it gives.
MATROID, INELIGIBLE, SITES = "a matroid", "ineligible points", "sites"
FRACTIONS, SEVERAL_FIELDS = "weights that are 0 or fractions", "quotas on several fields"

_OF_POINTS = frozenset({INELIGIBLE, SITES, FRACTIONS, SEVERAL_FIELDS})
_ANYTHING = _OF_POINTS | {"k", "outliers", "quotas", "at_least", "budget", "fixed", MATROID}
_ONE_LIMIT = ({"k", "quotas"}, {"k", MATROID}, {"budget"})


@dataclass(frozen=True)
class Traits:
    """What an algorithm can take, and what it needs of its source."""

    #: The sets of needs that it can meet together.
    takes: Collection[Collection[str]] = (_ANYTHING,)
    #: Whether its memory stays bounded as it reads, so that it can run on a topic.
    streams: bool = False
    #: Whether it can answer from a source that is read only once.
    reads_once: bool = True
    #: Whether it must know the outliers' weight before it reads a point.
    needs_outlier_weight: bool = False


TRAITS = {
    "one-pass": Traits(streams=True),
    "multi-pass": Traits(streams=True, reads_once=False),
    "gonzalez": Traits([{"k", "fixed", FRACTIONS}]),
    "chen": Traits([{*limit, "fixed", INELIGIBLE, SITES, FRACTIONS} for limit in _ONE_LIMIT[:2]]),
    "sequential": Traits(),
    "exact": Traits(),
    "mapreduce": Traits(reads_once=False, needs_outlier_weight=True),
    "doubling": Traits([{"k", "outliers"}], streams=True, needs_outlier_weight=True),
    "kale-one-pass": Traits(
        [{*limit, "outliers", INELIGIBLE} for limit in _ONE_LIMIT],
        streams=True,
        needs_outlier_weight=True,
    ),
    "kale-two-pass": Traits(
        [{*limit, INELIGIBLE} for limit in _ONE_LIMIT], streams=True, reads_once=False
    ),
    "mk-outliers": Traits([{"k", "outliers"}], streams=True, needs_outlier_weight=True),
}
ALGORITHMS = tuple(TRAITS)
STREAMING = tuple(name for name, traits in TRAITS.items() if traits.streams)


def needs_of(question: Question) -> set[str]:
    """The names in a question that bear on which algorithm can answer it."""
    given = question.to_dict()
    needs: set[str] = {name for name in ("k", "budget") if name in given}
    needs |= {name for name in ("outliers", "quotas", "fixed") if given.get(name)}
    needs |= {FRACTIONS} if isinstance(question.outliers, float) else set()
    return needs | ({"at_least"} if any(given.get("at_least", {}).values()) else set())


def require_eta(eta: object) -> None:
    """Refuse one that is given, and would not make τ grow."""
    if eta is not None and not 0 < amount("eta", eta) < 1:
        raise InputError(f"eta must be between 0 and 1, not {eta!r}.")


def require_extraction(algorithm: str | None, extraction: object) -> None:
    """Refuse one that is unknown, or that the algorithm would not use."""
    if extraction not in (None, *EXTRACTIONS):
        raise InputError(f"extraction is {' or '.join(EXTRACTIONS)}, not {extraction!r:.60}.")
    if extraction is not None and algorithm != "kale-one-pass":
        raise InputError("extraction is a setting of the algorithm kale-one-pass only.")


def require_able(name: str, needs: set[str], among: Collection[str] = ALGORITHMS) -> None:
    """Refuse needs that an algorithm cannot meet, and name those of `among` that can."""
    able = [other for other in among if any(needs <= set(way) for way in TRAITS[other].takes)]
    if name not in able:
        never = needs.difference(*TRAITS[name].takes)
        what = " or ".join(sorted(never)) or " together with ".join(sorted(needs - _OF_POINTS))
        raise InputError(f"{name} cannot handle {what}; these can: {', '.join(able)}.")
