"""What can go wrong. Each message is one sentence that names the cause."""


class KCenterError(Exception):
    """The base of every error that kcenter raises on purpose."""


class InputError(KCenterError, ValueError):
    """The points, the settings or the question cannot be used."""


class FormatError(InputError):
    """Stored bytes are damaged, or were written by a later release."""


class InfeasibleError(KCenterError):
    """No set of centers meets the question's limits."""
