# TEMPORARY
from kcenter_service.runtime.supervision import interrupt_on_signals

__all__ = ["interrupt_on_signals"]
