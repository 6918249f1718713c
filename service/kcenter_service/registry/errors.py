"""The error of a registry that cannot be used now."""

from collections.abc import Callable

from kcenter.errors import KCenterError


class RegistryError(KCenterError):
    """No record is to blame, so none is rejected. `retry` raises it again while the cause lasts."""

    def __init__(self, message: str, retry: Callable[[], object]) -> None:
        super().__init__(message)
        self.retry = retry
