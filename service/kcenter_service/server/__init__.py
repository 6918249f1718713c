"""The solver: snapshots in, answers out over HTTP.

A `SnapshotFollower` keeps the latest snapshots of a stream, and gives them out as an immutable
`View`. A view answers a question from the union of its summaries. `Service` joins these with the
caches of answers and unions, and `api` puts it behind routes.
"""

from kcenter_service.server.main import run_solver

__all__ = ["run_solver"]
