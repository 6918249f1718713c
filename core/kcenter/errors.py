"""What can go wrong. Each message is one sentence that names the cause."""


class KCenterError(Exception):
    """The base of every error that kcenter raises on purpose.

    Examples:
        >>> try:
        ...     kcenter.solve([[0], [1]])
        ... except kcenter.KCenterError as error:
        ...     print(error)
        The question needs a limit on its centers: k, quotas or budget.
    """


class InputError(KCenterError, ValueError):
    """The points, the settings or the question cannot be used.

    Examples:
        >>> kcenter.Question(k=-1)
        Traceback (most recent call last):
        kcenter.errors.InputError: k must be a whole number from 0 to 2^53, not -1.
    """


class FormatError(InputError):
    """Stored bytes are damaged, or were written by a later release.

    Examples:
        >>> kcenter.Summary.from_bytes(kcenter.Summary().to_bytes()[:-1])
        Traceback (most recent call last):
        kcenter.errors.FormatError: ...
    """


class InfeasibleError(KCenterError):
    """No set of centers meets the question's limits.

    Examples:
        >>> kcenter.solve([[0], [1]], costs=[5, 7], budget=4)
        Traceback (most recent call last):
        kcenter.errors.InfeasibleError: ...
    """
