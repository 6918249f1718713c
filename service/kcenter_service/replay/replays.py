# TEMPORARY
from kcenter_service.replay.manager import NoSuchReplayError, TooManyReplaysError

__all__ = ["NoSuchReplayError", "TooManyReplaysError"]
