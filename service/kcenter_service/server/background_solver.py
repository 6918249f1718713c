"""Keeping the certificate of each stream's default question current, with nobody asking."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Hashable, Iterable
from contextlib import suppress

from kcenter.answer import Answer
from kcenter.errors import KCenterError
from kcenter_service.kafka.failures import UnavailableError
from kcenter_service.server import metrics
from kcenter_service.server.answers import AnswerCache, shortened
from kcenter_service.server.follower import SnapshotFollower
from kcenter_service.server.view import View

log = logging.getLogger(__name__)

#: Snapshots come no more often than this by default.
_POLL_SECONDS = 1.0
#: A solve searches for centers and for its bound side by side.
_THREADS = 2


class BackgroundSolver:
    """A loop that solves each stream's default question, for the metrics of its certificate.

    The streams take turns, so together they use at most `cpu_share` of one core.
    """

    def __init__(
        self, followers: Iterable[SnapshotFollower], answers: AnswerCache, cpu_share: float
    ) -> None:
        self._followers = [
            follower for follower in followers if cpu_share and follower.stream.question.has_limits
        ]
        self._answers = answers
        self._cpu_share = cpu_share
        #: The identity of each stream's view that was solved last.
        self._solved: dict[str, Hashable] = {}
        self._failing: set[str] = set()

    async def run(self) -> None:
        """Solve until cancelled."""
        while self._followers:
            await self.take_turns()
            await asyncio.sleep(_POLL_SECONDS)

    async def take_turns(self) -> None:
        """Solve each stream that has changed, and rest after each."""
        for follower in self._followers:
            name, view = follower.stream.name, None
            with suppress(UnavailableError):
                view = follower.view(follower.stream.recent())
            if view is None or not view.points:
                self._solved.pop(name, None)
                metrics.forget_answer(name)
            elif view.identity != self._solved.get(name):
                self._solved[name] = view.identity
                began, used = time.monotonic(), time.process_time()
                await self._solve(view)
                # Each overstates it: one by waits for a core, the other by users' solves meanwhile.
                spent = min(_THREADS * (time.monotonic() - began), time.process_time() - used)
                metrics.BACKGROUND_SECONDS.labels(name).inc(spent)
                await asyncio.sleep(spent * (1 / self._cpu_share - 1))

    async def _solve(self, view: View) -> None:
        # A long search would take two cores, and then need a rest of many minutes.
        name, question = view.stream.name, shortened(view.stream.question)
        try:
            answer = await self._answers.get_in_background(view, question)
        except Exception as error:  # A metric must never stop the solver.
            metrics.show_answer(name, None)
            if name not in self._failing:
                unexpected = not isinstance(error, KCenterError)
                message = "The default question of %s has no answer. %s"
                log.warning(message, name, error, exc_info=unexpected)
            self._failing.add(name)
        else:
            assert isinstance(answer, Answer)
            metrics.show_answer(name, answer)
            self._failing.discard(name)
