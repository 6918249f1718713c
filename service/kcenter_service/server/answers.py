"""Solving off the event loop, once for each view and question.

Requests for the same answer share one solve, and later ones get it from a cache. Other solves wait
for a turn. When too many wait, a request is refused at once with `BusyError`.
"""

from __future__ import annotations

import asyncio
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import replace

from kcenter.errors import InputError, KCenterError
from kcenter.question import Question
from kcenter_service.questions import AnyAnswer, AnyQuestion
from kcenter_service.runtime.process import in_daemon_thread
from kcenter_service.server import metrics
from kcenter_service.server.view import View

#: A solve takes two threads, and two turns let a short question pass a long one.
_AT_ONCE = 2
#: Solves that run or wait. Behind more, a request would wait longer than its client does.
_MOST_UNDER_WAY = 32
#: An answer is small, and is seldom asked for again once newer snapshots have come.
_MOST_CACHED = 128
#: A solve may spend all of its `time_limit`. Those with more than this run one at a time, as do
#: thorough ones, which cost about six normal ones.
_LONG_SECONDS = 5
_MOST_LONG = 4
#: The largest `time_limit`. Longer work is for a replay, which can be cancelled.
MOST_SECONDS = 300
#: A question that waits keeps its snapshots in memory, even when newer ones have come.
_MOST_OUTDATED_BYTES = 200_000_000

_Key = tuple[Hashable, AnyQuestion]


class BusyError(KCenterError):
    """Too much is under way; the same request may work later."""


class AnswerCache:
    """A cache of the answers used last, which also joins requests to a solve under way."""

    def __init__(self) -> None:
        self._cached: OrderedDict[_Key, AnyAnswer] = OrderedDict()
        self._under_way: dict[_Key, asyncio.Task[AnyAnswer]] = {}
        self._views: dict[_Key, View] = {}
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._long_turn = asyncio.Lock()

    async def get(self, view: View, question: AnyQuestion) -> AnyAnswer:
        """The answer, from the cache, from a solve under way, or from a new solve."""
        if (question.time_limit or 0) > MOST_SECONDS:
            raise InputError(
                f"time_limit may be at most {MOST_SECONDS} seconds here; a replay may take longer."
            )
        key = (view.identity, question)
        task = self._under_way.get(key)
        if task or key in self._cached:
            metrics.CACHE_HITS.labels(view.stream.name).inc()
        if key in self._cached:
            self._cached.move_to_end(key)
            return self._cached[key]
        if task is None:
            self._require_room(view, question)
            self._views[key] = view
            task = self._under_way[key] = asyncio.create_task(self._solve(key, view, question))
        # Shielded, since others may be waiting for it when this request goes away.
        return await asyncio.shield(task)

    def _require_room(self, view: View, question: AnyQuestion) -> None:
        if len(self._under_way) >= _MOST_UNDER_WAY:
            raise BusyError(f"{_MOST_UNDER_WAY} other questions are waiting; ask again soon.")
        outdated = {
            name: size
            for waiting in self._views.values()
            for name, size in waiting.sizes.items()
            if waiting.stream.name == view.stream.name and name not in view.sizes
        }
        if sum(outdated.values()) > _MOST_OUTDATED_BYTES:
            raise BusyError("Questions on large, older snapshots are waiting; ask again soon.")
        if is_long(question) and sum(is_long(each) for _, each in self._under_way) >= _MOST_LONG:
            raise BusyError(
                f"{_MOST_LONG} other questions with a time_limit over {_LONG_SECONDS} seconds or "
                "thorough effort are waiting; ask again later, or for a shorter search."
            )

    async def _solve(self, key: _Key, view: View, question: AnyQuestion) -> AnyAnswer:
        try:
            async with self._long_turn if is_long(question) else nullcontext(), self._turns:
                with metrics.SOLVE_SECONDS.labels(view.stream.name).time():
                    answer = await in_daemon_thread(lambda: view.solve(question))
        finally:
            del self._under_way[key], self._views[key]
        return self._cache(key, answer)

    def _cache(self, key: _Key, answer: AnyAnswer) -> AnyAnswer:
        self._cached[key] = answer
        if len(self._cached) > _MOST_CACHED:
            self._cached.popitem(last=False)
        return answer


def is_long(question: AnyQuestion) -> bool:
    """Whether its search may hold a core for many seconds. A short limit ends any effort."""
    if question.time_limit is None:
        return question.effort == "thorough"
    return question.time_limit > _LONG_SECONDS


def shortened(question: Question) -> Question:
    """The same question, without what makes it long."""
    if not is_long(question):
        return question
    effort = None if question.effort == "thorough" else question.effort
    return replace(question, time_limit=None, effort=effort)
