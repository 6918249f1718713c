"""Counting rejected points by their cause, and warning when they are many."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import msgspec

from kcenter_service.records.decoded import Reject
from kcenter_service.wording import shorten

#: From this share of all points on, an answer says that it leaves them out.
_LARGE_SHARE = 0.1
#: Every checkpoint and snapshot has a message for each cause.
_LONGEST_MESSAGE = 200


class RejectCause(msgspec.Struct, frozen=True):
    """How many points were rejected for one cause, and the message of the first."""

    count: int
    message: str


Causes = Mapping[str, RejectCause]


def with_rejects(causes: Causes, rejects: Iterable[Reject]) -> dict[str, RejectCause]:
    """`causes`, with `rejects` counted too."""
    more = ({each.cause: RejectCause(each.count, each.message)} for each in rejects)
    return combined([causes, *more])


def combined(parts: Iterable[Causes]) -> dict[str, RejectCause]:
    total: dict[str, RejectCause] = {}
    for causes in parts:
        for name, cause in causes.items():
            known = total.get(name) or RejectCause(0, shorten(cause.message, _LONGEST_MESSAGE))
            total[name] = RejectCause(known.count + cause.count, known.message)
    return total


def is_large_share(accepted: int, rejected: int) -> bool:
    return rejected > 0 and rejected >= _LARGE_SHARE * (accepted + rejected)


def commonest(causes: Causes) -> str:
    """A sentence about the commonest cause."""
    name = max(causes, key=lambda name: causes[name].count)
    return f"The commonest cause is {name} ({causes[name].count:,}), as in: {causes[name].message}"


def reject_warnings(accepted: int, rejected: int, causes: Causes) -> list[str]:
    """A warning if a large share was rejected. Older saves have counts without causes."""
    if not is_large_share(accepted, rejected):
        return []
    share = f"{rejected:,} of {accepted + rejected:,} points were rejected, and are not covered."
    return [f"{share} {commonest(causes)}" if causes else share]
