"""Following a stream's file of sites as it changes."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Hashable
from pathlib import Path

from kcenter.errors import InputError
from kcenter_service.config import StreamSettings
from kcenter_service.config.sites import StreamSites, load_sites
from kcenter_service.files.raw_file import matching_paths
from kcenter_service.runtime.process import in_daemon_thread

log = logging.getLogger(__name__)

_POLL_SECONDS = 1


class SiteFile:
    """The sites that the file last had when it could be used. At first it must be usable."""

    def __init__(self, stream: StreamSettings) -> None:
        assert stream.sites is not None
        self._stream = stream
        self._path = stream.sites
        self._lock = asyncio.Lock()
        self._read_at = _stamp(self._path)
        self.current = self._load()
        #: Why the file as it is now is not the one in use.
        self.warning: str | None = None

    async def run(self) -> None:
        """Read each change, until cancelled."""
        seen = self._read_at
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            earlier, seen = seen, await in_daemon_thread(lambda: _stamp(self._path))
            # A file that is still being written would lack sites.
            if seen == earlier != self._read_at:
                await self.refresh()

    async def refresh(self) -> None:
        """Read the file now, if it has changed."""
        async with self._lock:
            await in_daemon_thread(self._read_if_changed)

    def _read_if_changed(self) -> None:
        if (stamp := _stamp(self._path)) == self._read_at:
            return
        try:
            self.current, self.warning = self._load(), None
        except InputError as error:
            self.warning = f"The earlier sites are still in use, since {error}"
            log.warning("%s", self.warning)
        self._read_at = stamp

    def _load(self) -> StreamSites:
        sites = load_sites(self._stream)
        log.info("%s", sites.description)
        return sites


def _stamp(path: Path) -> Hashable:
    """Something that changes whenever the file does, or the right to read it."""
    try:
        states = [each.stat() for each in matching_paths(path)]
    except (InputError, OSError):
        return None
    return tuple((each.st_ino, each.st_size, each.st_mtime_ns, each.st_ctime_ns) for each in states)
