"""What field names say: ranges of them, and which are latitude and longitude."""

import re
from collections.abc import Sequence

from kcenter.errors import InputError

LATITUDE = frozenset({"lat", "latitude"})
LONGITUDE = frozenset({"lon", "lng", "long", "longitude"})
_LONGEST_RANGE = 100_000


def plain(name: str) -> str:
    """A name without the differences that people do not mean: case and spacing."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def is_latitude(name: str) -> bool:
    """Whether a field of this name holds latitudes."""
    return plain(name) in LATITUDE


def is_longitude(name: str) -> bool:
    """Whether a field of this name holds longitudes."""
    return plain(name) in LONGITUDE


def expand_ranges(names: Sequence[str]) -> tuple[str, ...]:
    """Count `p0..p63` out into 64 names. `p00..p63` keeps its leading zeros."""
    return tuple(name for given in names for name in _count_out(given))


def _count_out(name: str) -> list[str]:
    if ".." not in name:
        return [name]
    match = re.fullmatch(r"(.*?)([0-9]{1,9})\.\.\1([0-9]{1,9})", name)
    if not match or not 0 <= int(match[3]) - int(match[2]) < _LONGEST_RANGE:
        raise InputError(f"{name!r} is not a range of fields such as p0..p63.")
    prefix, first, last = match.groups()
    return [f"{prefix}{number:0{len(first)}}" for number in range(int(first), int(last) + 1)]
