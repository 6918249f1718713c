"""The worker: records in, checkpoints and snapshots out. Only this package touches Faust.

A `GroupMember` has a `StreamProcessor` for each stream, which has a `PartitionProcessor` for each
partition that the group assigns to this worker. That one counts records into a `PartitionState`,
and saves it through the stream's `StreamWriter`. `transport` and `assignor` adapt Faust to this.
"""

from kcenter_service.worker.main import run_worker

__all__ = ["run_worker"]
