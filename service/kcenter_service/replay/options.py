# TEMPORARY
from kcenter_service.replay.manager import checked_options

__all__ = ["checked_options"]
