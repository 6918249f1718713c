"""Latitudes and longitudes as people type them, alone or both in one text."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from kcenter_service.files import numerals
from kcenter_service.files.place_names import Axis, words

#: East in German and Dutch, but west in French, Spanish, Portuguese and Italian.
EAST_OR_WEST = "O"
_SIGNS: dict[Axis, dict[str, int]] = {
    "lat": dict.fromkeys(("N", "NORTH", "NORD", "NORTE"), 1)
    | dict.fromkeys(("S", "Z", "SOUTH", "SUD", "SÜD", "SUR", "SUL"), -1),
    "lon": dict.fromkeys(("E", "Ø", "Ö", "EAST", "EST", "ESTE", "OST", "OOST"), 1)
    | dict.fromkeys(("W", "V", "WEST", "OUEST", "OESTE", "OVEST"), -1),
}
_SIDE = "|".join([*_SIGNS["lat"], *_SIGNS["lon"], EAST_OR_WEST])
_PART = r"[0-9]+(?:[.,][0-9]+)?"
_ANGLE = re.compile(
    rf"(?P<before>{_SIDE})?\s?(?P<sign>[-+])?(?P<degrees>{_PART})"
    rf"(?:(?:\s?[°D:]\s?|\s)(?P<minutes>{_PART})"
    rf"(?:(?:\s?['M:]\s?|\s)(?P<seconds>{_PART})\s?\"?|\s?')?|\s?°)?"
    rf"\s?(?P<after>{_SIDE})?"
)
_MARKS = str.maketrans("º˚′‘´`″”“", "°°''''\"\"\"")
_WKT = re.compile(
    r"(?:SRID=\d+;)?POINT\s*Z?M?\s*\(\s*([^\s()]+)\s+([^\s()]+)(?:\s+[^\s()]+){0,2}\s*\)", re.I
)
_PLAIN_PAIR = re.compile(r"(-?[0-9]+\.[0-9]+), ?(-?[0-9]+\.[0-9]+)")
#: From the surest to the least sure, since commas and spaces also occur within an angle.
_SEPARATORS = [re.compile(each) for each in ("[;/|]", ", ", ",", " ", "(?<=[NS])")]
_LONGEST = 100


def parse(text: str, axis: Axis, sign_of_o: int = 0) -> float | None:
    """The degrees that `48°51'24"N`, `W 2.35` or the like spells on this axis, if any."""
    if not (match := _match(text)):
        return None
    parts = [
        part.replace(",", ".") for part in match.group("degrees", "minutes", "seconds") if part
    ]
    amounts = list(map(float, parts))
    if any("." in part for part in parts[:-1]) or any(amount >= 60 for amount in amounts[1:]):
        return None
    sign = -1 if match["sign"] == "-" else 1
    if side := match["before"] or match["after"]:
        meant = sign_of_o if (side, axis) == (EAST_OR_WEST, "lon") else _SIGNS[axis].get(side)
        if not meant or (meant > 0 and sign < 0):
            return None
        sign = meant
    return sign * sum(amount / 60**place for place, amount in enumerate(amounts))


def side_of(text: str) -> str | None:
    """The letter or word of an angle's hemisphere."""
    match = _match(text)
    return (match["before"] or match["after"]) if match else None


def sign_of_o(column: str, texts: Iterable[str]) -> int:
    """What O means, from the column's other letter or the language of its name; 0 if unknown."""
    if others := {_SIGNS["lon"].get(side_of(text) or "", 0) for text in texts} - {0}:
        return -sum(others)
    name = " ".join(words(column))
    if re.search("lange|laenge|lengte|koordinat", name):
        return 1
    return -1 if re.search(r"longitud\b|longitudine|coordonnees|coordenadas", name) else 0


def split(value: Any) -> tuple[Any, Any, Axis | None] | None:
    """The two halves of a place, and which comes first if the value itself says so."""
    if isinstance(value, list):
        return (value[0], value[1], None) if len(value) == 2 else None
    if not isinstance(value, str) or len(value) > 2 * _LONGEST:
        return None
    if plain := _PLAIN_PAIR.fullmatch(value):
        return plain[1], plain[2], None
    text = " ".join(numerals.tidy(value).split())
    if point := _WKT.fullmatch(text):
        return point[1], point[2], "lon"
    if text[:1] + text[-1:] in ("()", "[]", "{}"):
        text = text[1:-1]
    for separator in _SEPARATORS:
        if len(ways := list(_ways_to_cut(text, separator))) == 1:
            first, second = ways[0]
            sides = side_of(first), side_of(second)
            if sides[0] in _SIGNS["lat"] or sides[1] in (*_SIGNS["lon"], EAST_OR_WEST):
                return first, second, "lat"
            return first, second, "lon" if any(sides) else None
    return None


def _ways_to_cut(text: str, separator: re.Pattern[str]) -> Iterator[tuple[str, str]]:
    ways = []
    for cut in separator.finditer(text):
        first, second = text[: cut.start()].strip(), text[cut.end() :].strip()
        if all(numerals.parse(half, ".") is not None or _match(half) for half in (first, second)):
            ways.append((first, second))
    # People write both halves alike, which settles "48 51 N 2 21 E".
    return (way for way in ways if len(ways) == 1 or _shape(way[0]) == _shape(way[1]))


def _shape(text: str) -> str:
    return re.sub("[A-Z]+", "N", re.sub(r"[-+]?\d+(\.\d+)?", "0", text.upper()))


def _match(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST:
        return None
    # In 48d51m24s the last letter means seconds, not south.
    text = re.sub(r"(m\s?[\d.,]+)s", r'\1"', numerals.tidy(text))
    match = _ANGLE.fullmatch(" ".join(text.translate(_MARKS).replace("''", '"').upper().split()))
    return None if match and match["before"] and match["after"] else match
