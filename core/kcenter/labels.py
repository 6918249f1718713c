"""`Labels`, at the address that `Batch` documents."""

from kcenter.points.labels import Labels

__all__ = ["Labels"]
