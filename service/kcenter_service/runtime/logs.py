"""A service's log, on standard error."""

from __future__ import annotations

import json
import logging
from datetime import UTC, datetime


class JsonFormatter(logging.Formatter):
    """A formatter of JSON lines. They are all ASCII, so no user's text can act on a terminal."""

    def __init__(self, role: str) -> None:
        super().__init__()
        self._role = role

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "role": self._role,
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def start(formatter: logging.Formatter) -> None:
    """Log our own messages from INFO up, and those of libraries from WARNING up."""
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("kcenter_service").setLevel(logging.INFO)
    logging.getLogger("asyncio").addFilter(is_worth_logging)
    logging.captureWarnings(True)


def is_worth_logging(record: logging.LogRecord) -> bool:
    """aiokafka goes on with a commit that we gave up. Its failure is harmless, as we try again."""
    message = record.getMessage()
    return not ("never retrieved" in message and "_do_commit_offsets" in message)


def is_json() -> bool:
    """Whether standard error is kept for JSON lines."""
    return any(isinstance(each.formatter, JsonFormatter) for each in logging.getLogger().handlers)
