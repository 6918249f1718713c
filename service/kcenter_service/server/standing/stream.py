"""The standing answer of one stream, on one solver."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import msgspec

from kcenter.answer import Answer
from kcenter.errors import KCenterError
from kcenter.summary.standing import LastSearch
from kcenter_service.kafka.failures import UnavailableError
from kcenter_service.kafka.manifest import Lineage
from kcenter_service.kafka.monitor import ClusterMonitor
from kcenter_service.kafka.versions import Basis, Version
from kcenter_service.runtime.process import in_daemon_thread
from kcenter_service.server import metrics
from kcenter_service.server.answers import shortened
from kcenter_service.server.follower import SnapshotFollower
from kcenter_service.server.standing.log import VersionLog
from kcenter_service.server.standing.step import Standing, are_same, next_standing, only_in
from kcenter_service.server.view import View

log = logging.getLogger(__name__)

Body = dict[str, Any]
#: Without `latest` or a window, there is a search after so many mere certifications.
_CERTIFIED_PER_SEARCH = 8
#: How soon a version that could not be shared is tried again.
_SHARE_SECONDS = 10


class StandingAnswer:
    """Its version is the log's. Its certificate is renewed from this solver's own snapshots."""

    def __init__(
        self, follower: SnapshotFollower, monitor: ClusterMonitor, versions: VersionLog
    ) -> None:
        self.stream = follower.stream
        self._follower = follower
        self._monitor = monitor
        self._log = versions
        # A long search would take two cores, and then need a rest of many minutes.
        self._question = shortened(self.stream.question)
        self._lock = asyncio.Lock()
        self._version: Version | None = None
        #: The log's version that was taken up last. `_version` differs if it is ours alone.
        self._adopted: Version | None = None
        self._why_unshared: str | None = None
        #: The last search, and the checksum of the sites that its bound holds for.
        self._last: LastSearch | None = None
        self._last_sites: str | None = None
        #: The lineage and the view that the answer, or else the error, is for.
        self._lineage: Lineage | None = None
        self._answered: Hashable = None
        self._body: Body | None = None
        self._error: Exception | None = None
        self._unsearched = 0
        self._share_at = 0.0
        #: The view for which we last replaced a version that answered another question.
        self._overruled: Hashable = None
        #: Each is given every answer that is shown.
        self.listeners: set[asyncio.Queue[Body]] = set()

    @property
    def is_known(self) -> bool:
        """Whether there is an answer, or an error, for the stream as it is since its last reset."""
        return self._lineage == self._follower.lineage and bool(self._body or self._error)

    @property
    def is_behind(self) -> bool:
        """Whether there is a newer view or version, or a version that could now be shared."""
        if (view := self._view()) is None:
            return False
        name = self.stream.name
        if view.identity != self._answered or self._log.latest.get(name) is not self._adopted:
            return True
        may_share = name not in self._log.why_unusable and time.monotonic() >= self._share_at
        return bool(self._why_unshared and may_share and not self._error)

    @property
    def is_due(self) -> bool:
        """Whether the background has work here."""
        return self.is_behind or bool(self._unsearched and self._view())

    def body(self) -> Body:
        """The answer's JSON, which must be `is_known`."""
        if self._error:
            raise self._error.with_traceback(None)
        assert self._body is not None
        if self._why_unshared is None:
            return self._body
        warning = (
            "This version is not shared, so other solvers may differ and a restart forgets it. "
            + self._why_unshared
        )
        return self._body | {"warnings": [*self._body["warnings"], warning]}

    def listen(self, queue: asyncio.Queue[Body]) -> None:
        """Give `queue` the answer, and each later one until it is taken from `listeners`."""
        self.listeners.add(queue)
        if self.is_known and not self._error:
            queue.put_nowait(self.body())

    def take_news(self) -> None:
        """Show a version that another solver has made. That costs nothing, so it need not wait."""
        if self._log.settled.is_set() and not self._lock.locked():
            self._adopt()

    async def update(self, *, in_background: bool = False) -> None:
        """Bring the answer up to the latest view. Raises `UnavailableError` if there is none."""
        async with self._lock:
            while True:
                await self._log.settled.wait()
                # Another solver may have read a new file first, and we should not undo its version.
                if (latest := self._log.latest.get(self.stream.name)) and not self._is_ours(latest):
                    await self._follower.refresh_sites()
                view = self._follower.view(self.stream.recent())
                self._adopt()
                is_idle = view.identity == self._answered
                search = in_background and (is_idle or self._unsearched >= _CERTIFIED_PER_SEARCH)
                if not (self.is_behind or (search and self._unsearched)):
                    return
                if self._is_ahead_of(view):
                    self._answered, self._unsearched = view.identity, 0
                elif not await self._advance(view, search):
                    continue
                return

    async def current(self) -> Body:
        """`update`, and then `body` before a version from older snapshots can take its place."""
        await self.update()
        return self.body()

    def _view(self) -> View | None:
        with suppress(UnavailableError):
            return self._follower.view(self.stream.recent())
        return None

    def _adopt(self) -> None:
        if (lineage := self._follower.lineage) != self._lineage:
            self._lineage, self._answered, self._last = lineage, None, None
            self._body = self._error = self._adopted = None
            metrics.forget_answer(self.stream.name)
        latest = self._log.latest.get(self.stream.name)
        if latest is self._adopted or self._lineage is None:
            return
        self._adopted, known = latest, self._version
        if latest is None:  # The topic was made again, or cannot be read any more.
            self._why_unshared = self._log.why_unusable.get(self.stream.name, "Its topic is new.")
        elif (
            known
            and known.number == latest.number
            and are_same(known.centers, latest.centers)
            and self._body
        ):
            self._why_unshared = None
        else:
            self._version, self._why_unshared, self._answered = latest, None, None
            if self._is_ours(latest):
                self._show(latest.body)

    def _is_ours(self, version: Version) -> bool:
        """Whether it answers our question about our points and sites."""
        return version.basis.lineage == self._lineage and self._difference(version.basis) is None

    def _difference(self, basis: Basis) -> str | None:
        """What the solver that wrote it has, and we do not."""
        if basis.question != self._question.to_dict():
            return "another default question"
        site_file = self._follower.site_file
        return None if basis.sites == (site_file and site_file.current.checksum) else "other sites"

    def _is_ahead_of(self, view: View) -> bool:
        """Whether the version rests on snapshots, or on a pane, that we do not have yet."""
        if self._version is None or self._why_unshared or not self._is_ours(self._version):
            return False
        offsets = self._version.body["offsets"]
        panes, last = self._version.basis.panes, view.last_pane
        is_early = last is not None and max(panes, default=last) > last
        return is_early or any(end > view.offsets.get(at, 0) for at, end in offsets.items())

    async def _advance(self, view: View, search: bool) -> bool:
        """False if another solver was first with a new version."""
        base, lineage = self._version, self._lineage
        assert lineage is not None
        usable = base if base and base.basis.lineage == lineage else None
        if usable and usable.basis.sites and not view.sites:
            usable = None  # Its centers would be trusted to be among the points.
        last = self._last if self._last_sites == view.sites_checksum else None
        centers, panes = (usable.centers, usable.basis.panes) if usable else ([], [])
        step = partial(next_standing, view, self._question, centers, panes, last, search=search)
        try:
            standing = await in_daemon_thread(step)
        except Exception as error:  # It is what readers get, until there is another view.
            self._fail(view, error)
            return True
        self._last, self._last_sites = standing.last, view.sites_checksum
        self._unsearched = 0 if standing.searched else self._unsearched + 1
        is_same = are_same(base.centers if base else [], standing.answer.centers)
        is_valid = base is None or (self._is_ours(base) and not self._why_unshared)
        if not (is_same and is_valid) and not await self._new_version(view, standing, is_same):
            return False
        version = self._version
        changes: Body = version.body if version else {"added": [], "removed": []}
        answer = replace(standing.answer, added=changes["added"], removed=changes["removed"])
        if version:
            basis = msgspec.structs.replace(version.basis, panes=standing.panes)
            self._version = replace(version, centers=answer.centers, basis=basis)
        self._answered = view.identity
        self._show(_body(replace(answer, version=version.number if version else 0), view))
        metrics.show_answer(self.stream.name, answer, standing.best_radius)
        return True

    async def _new_version(self, view: View, standing: Standing, is_same: bool) -> bool:
        name, base, lineage = self.stream.name, self._version, self._lineage
        assert lineage is not None
        earlier, centers = base.centers if base else [], standing.answer.centers
        by_id = self.stream.latest and not view.sites
        added = only_in(centers, earlier, by_id=by_id)
        removed = only_in(earlier, centers, by_id=by_id)
        basis = Basis(lineage, self._question.to_dict(), standing.panes, sites=view.sites_checksum)

        def numbered(number: int) -> Version:
            answer = replace(standing.answer, version=number, added=added, removed=removed)
            return Version(number, centers, basis, _body(answer, view))

        after = base.number if base else 0
        try:
            self._require_sharing(view)
            # Or we might bring back the centers from before a reset that others have seen.
            if (await self._monitor.refresh(self.stream)).lineage != lineage:
                raise UnavailableError("The stream has just been reset.")
            if (number := await self._log.claim(name, after)) is None:
                return False
            await self._log.append(name, version := numbered(number))
            self._version = self._adopted = version
            self._why_unshared = None
        except UnavailableError as error:
            self._why_unshared, self._share_at = str(error), time.monotonic() + _SHARE_SECONDS
            if is_same and base and self._is_ours(base):
                return True
            self._version = numbered(after + 1)
        metrics.STANDING_CHANGES.labels(name).inc(len(added) if earlier else 0)
        return True

    def _require_sharing(self, view: View) -> None:
        if cause := self._log.why_unusable.get(self.stream.name) or self._monitor.outage:
            raise UnavailableError(cause)
        if self._adopted and (difference := self._difference(self._adopted.basis)):
            # Once for each view, or two solvers with different settings would never stop.
            if self._overruled == view.identity:
                raise UnavailableError(f"Another solver has {difference}.")
            self._overruled = view.identity

    def _fail(self, view: View, error: Exception) -> None:
        if self._error is None:
            message = "The default question of %s has no answer. %s"
            log.warning(
                message, self.stream.name, error, exc_info=not isinstance(error, KCenterError)
            )
        self._error, self._answered, self._unsearched = error, view.identity, 0
        metrics.show_answer(self.stream.name, None)

    def _show(self, body: Body) -> None:
        self._body, self._error = body, None
        metrics.STANDING_VERSION.labels(self.stream.name).set(body["version"])
        for queue in self.listeners:
            if queue.full():
                queue.get_nowait()
            queue.put_nowait(self.body())


def _body(answer: Answer, view: View) -> Body:
    return dict(answer.to_dict(), as_of=view.written_at)
