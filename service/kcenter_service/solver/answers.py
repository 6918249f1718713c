"""Solving off the event loop, once for each view and question."""

from __future__ import annotations

import asyncio
from collections import OrderedDict
from collections.abc import Hashable

from kcenter.answer import Answer
from kcenter.errors import KCenterError
from kcenter.question import Question
from kcenter_service.runtime import in_background
from kcenter_service.solver import metrics
from kcenter_service.solver.view import View

_AT_ONCE = 2
_MOST_UNDER_WAY = 32
_MOST_KEPT = 128


class BusyError(KCenterError):
    """Too many different questions are waiting."""


class Answers:
    """A cache of the answers used last, which also joins requests to a solve under way."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, Answer] = OrderedDict()
        self._under_way: dict[Hashable, asyncio.Task[Answer]] = {}
        self._turns = asyncio.Semaphore(_AT_ONCE)

    async def get(self, view: View, question: Question) -> Answer:
        key = (view.identity, question)
        if key in self._kept or key in self._under_way:
            metrics.CACHE_HITS.labels(view.stream.name).inc()
        if key in self._kept:
            self._kept.move_to_end(key)
            return self._kept[key]
        if key not in self._under_way:
            if len(self._under_way) >= _MOST_UNDER_WAY:
                raise BusyError(f"{_MOST_UNDER_WAY} other questions are waiting; ask again soon.")
            self._under_way[key] = asyncio.create_task(self._solve(key, view, question))
        # Shielded, since others may be waiting for it when this request goes away.
        return await asyncio.shield(self._under_way[key])

    async def _solve(self, key: Hashable, view: View, question: Question) -> Answer:
        try:
            async with self._turns:
                with metrics.SOLVE_SECONDS.labels(view.stream.name).time():
                    answer = await in_background(lambda: view.solve(question))
        finally:
            del self._under_way[key]
        self._kept[key] = answer
        if len(self._kept) > _MOST_KEPT:
            self._kept.popitem(last=False)
        return answer
