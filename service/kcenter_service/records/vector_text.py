"""Vectors as NumPy, PyTorch, R and databases print them. The text is matched and never run."""

import re

from kcenter_service.records import limits

_CALL = re.compile(
    r"(?:(?:np|numpy|torch|tf|jnp)\.)?(?:array|tensor|densevector|list)\s*\(?\s*(?=\[)", re.I
)
#: What follows the numbers in a call, such as `, dtype=float32)`.
_ARGUMENTS = re.compile(r"\s*(?:,\s*\w+=[^\[\]]*)?\)?")
_SCALAR = re.compile(r"\b(?:(?:np|numpy)\.(?:float|u?int)\d{1,3}|tensor|Decimal)\('?([^()']*)'?\)")
#: The sparse vector of pgvector, whose positions count from 1.
_SPARSE = re.compile(r"\{([^{}]*)\}/([0-9]{1,9})")
_BOOLEANS = {"true": 1.0, "np.true_": 1.0, "t": 1.0, "false": 0.0, "np.false_": 0.0, "f": 0.0}
_COMMA_IN_NUMBER = re.compile(r"\d,\d")


def in_brackets(text: str) -> list[float] | None:
    """The numbers of `[1. 2.]`, `array([1, 2])`, `{1,2}`, `(1, 2)` and the like, if it is such."""
    text = text.strip()
    if sparse := _SPARSE.fullmatch(text):
        return _from_sparse(sparse[1], int(sparse[2]))
    if (inner := _inside(text)) is None:
        return None
    if "(" in inner:
        inner = _SCALAR.sub(r"\1", inner)
    words = _split(inner.strip().removesuffix(","))
    # An accountant's (12.5) is a negative number.
    if text[0] == "(" and len(words) == 1 and "," not in inner:
        return None
    return _numbers(words) or _booleans(words)


def without_brackets(text: str) -> list[float] | None:
    """The numbers of `1 2 3`, `1,2,3` or `1;2;3`, if there are several."""
    words = _split(text.strip())
    return _numbers(words) if len(words) > 1 else None


def is_shortened(text: str) -> bool:
    """Whether this is a vector that was printed with `...` in place of some numbers."""
    text = text.strip()
    return ("..." in text or "…" in text) and bool(text[0] in "[({" or _CALL.match(text))


def _inside(text: str) -> str | None:
    if call := _CALL.match(text):
        end = text.rfind("]") + 1
        if not _ARGUMENTS.fullmatch(text, end):
            return None
        text = text[call.end() : end]
    elif text.startswith("c("):
        text = text[1:]
    if text[:1] + text[-1:] not in ("[]", "{}", "()"):
        return None
    inner = text[1:-1].strip()
    # A model's output for one input is a matrix of one row.
    return inner[1:-1] if inner[:1] + inner[-1:] in ("[]", "{}") else inner


def _split(text: str) -> list[str]:
    if "," not in text:
        return text.split(";" if ";" in text else None)
    # In `48,85, 2,35` some commas are decimal marks.
    return [] if ", " in text and _COMMA_IN_NUMBER.search(text) else text.split(",")


def _numbers(words: list[str]) -> list[float] | None:
    joined = "".join(words)
    if not joined.isascii() or "_" in joined:  # `float` would read 1_0 as ten.
        return None
    try:
        return list(map(float, words))
    except ValueError:
        return None


def _booleans(words: list[str]) -> list[float] | None:
    try:
        return [_BOOLEANS[word.strip().casefold()] for word in words] or None
    except KeyError:
        return None


def _from_sparse(entries: str, length: int) -> list[float] | None:
    if length > limits.DIMENSIONS:
        return None
    vector = [0.0] * length
    for entry in filter(None, entries.split(",")):
        pair = _numbers(entry.split(":")) or []
        if len(pair) != 2 or not (pair[0].is_integer() and 1 <= pair[0] <= length):
            return None
        vector[int(pair[0]) - 1] = pair[1]
    return vector
