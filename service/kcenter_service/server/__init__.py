"""The solver: snapshots in, answers out over HTTP."""

from kcenter_service.server.main import run_solver

__all__ = ["run_solver"]
