"""The worker: records in, checkpoints and snapshots out. Only this package touches Faust."""

from kcenter_service.worker.main import run_worker

__all__ = ["run_worker"]
