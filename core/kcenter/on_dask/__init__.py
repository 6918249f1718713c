"""MapReduce on Dask. Only the modules of this package import it, and this file does not."""

from importlib.util import find_spec
from typing import Any

from kcenter.errors import InputError, KCenterError

MAPREDUCE = "mapreduce"
INSTALL = "pip install 'kcenter[dask]'"


def is_collection(value: Any) -> bool:
    """Whether this is a Dask array, data frame or series."""
    return hasattr(type(value), "__dask_graph__") and hasattr(type(value), "to_delayed")


def is_installed() -> bool:
    """Whether the extra `dask` is there."""
    return all(find_spec(name) for name in ("dask", "distributed"))


def require_installed() -> None:
    """Name the extra if it is missing."""
    if not is_installed():
        raise KCenterError(f"Running on Dask needs the extra dask: {INSTALL}.")


def require_mapreduce(algorithm: str | None, scheduler: str | None) -> None:
    """Refuse a scheduler that would go unused."""
    if scheduler is not None and algorithm not in (None, MAPREDUCE):
        raise InputError(f"Only {MAPREDUCE} runs on a scheduler; {algorithm} runs in this process.")
