"""Single values as people and their spreadsheets write them: numbers, angles, and true or false.

Some spellings have two meanings, such as `1.200` or `2° O`. The functions here take the meaning as
an argument, and `notation` settles it for each column.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from kcenter.points.axis_names import Axis, words
from kcenter_service.records import values

# Numbers, with decimal commas, thousands separators and currency signs.
CURRENCY = re.compile(r"^([-+]?)([$€£¥])\s*|\s*([$€£¥])$")
MARK_NAMES = {".": "point", ",": "comma"}
OTHER_MARK = {".": ",", ",": "."}
_LOOKALIKES = str.maketrans("−–‒－’\u00a0\u202f\u2009", "----'   ")
_LOOKALIKES |= {code + 0xFEE0: code for code in b"0123456789.,+-"}  # Their full-width forms.
#: Either a fraction with three places, or some thousands.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
#: For each decimal mark, a number that may have thousands separators.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)"
        rf"(\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(\2\d{{3}})*)([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in OTHER_MARK.items()
}
_TO_PLAIN = {mark: str.maketrans(mark, ".", f"{other}' ") for mark, other in OTHER_MARK.items()}
_NEGATIVE = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
#: So many values are enough to settle a column's decimal mark.
_MOST_VOTES = 200


def tidy(text: str) -> str:
    """One kind of minus, space and apostrophe, and none of a spreadsheet's guards for text."""
    text = text.translate(_LOOKALIKES).strip().removeprefix("'")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def with_leading_sign(text: str) -> str:
    """A tidy text, with the accountant's `(12.5)` and `12.5-` as `-12.5`."""
    match = _NEGATIVE.fullmatch(text)
    return f"-{match[1] or match[2]}" if match else text


def parse_number(text: str, mark: str) -> float | None:
    """The number that a tidy text spells with this decimal mark, if any."""
    return float(text.translate(_TO_PLAIN[mark])) if _NUMBER[mark].fullmatch(text) else None


def is_ambiguous(text: str) -> bool:
    """Whether the decimal mark changes its value, as with `1.200`."""
    return bool(_AMBIGUOUS.fullmatch(_bare(text)))


def decimal_mark(texts: Iterable[str], has_thousands: bool = True) -> str | None:
    """The mark that most of the unambiguous values have; `None` if all are ambiguous."""
    votes: Counter[str] = Counter()
    for text in texts:
        if "." in text or "," in text:
            bare = _bare(text)
            marks = [mark for mark in ".," if _NUMBER[mark].fullmatch(bare)]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif marks and not has_thousands:
                votes[bare[-4]] += 1  # The mark before the three digits.
            if votes.total() == _MOST_VOTES:
                break
    return max(".,", key=votes.__getitem__) if votes else None


def _bare(text: str) -> str:
    return CURRENCY.sub(r"\1", with_leading_sign(tidy(text)))


# Latitudes and longitudes, alone or both in one text.

#: East in German and Dutch, but west in French, Spanish, Portuguese and Italian.
EAST_OR_WEST = "O"
#: The sign that each letter or word gives an angle.
_HEMISPHERES: dict[Axis, dict[str, int]] = {
    "lat": dict.fromkeys(("N", "NORTH", "NORD", "NORTE"), 1)
    | dict.fromkeys(("S", "Z", "SOUTH", "SUD", "SÜD", "SUR", "SUL"), -1),
    "lon": dict.fromkeys(("E", "Ø", "Ö", "EAST", "EST", "ESTE", "OST", "OOST"), 1)
    | dict.fromkeys(("W", "V", "WEST", "OUEST", "OESTE", "OVEST"), -1),
}
_SIDE = "|".join([*_HEMISPHERES["lat"], *_HEMISPHERES["lon"], EAST_OR_WEST])
_PART = r"[0-9]+(?:[.,][0-9]+)?"
_ANGLE = re.compile(
    rf"(?P<before>{_SIDE})?\s?(?P<sign>[-+])?(?P<degrees>{_PART})"
    rf"(?:(?:\s?[°D:]\s?|\s)(?P<minutes>{_PART})"
    rf"(?:(?:\s?['M:]\s?|\s)(?P<seconds>{_PART})\s?\"?|\s?')?|\s?°)?"
    rf"\s?(?P<after>{_SIDE})?"
)
_ANGLE_MARKS = str.maketrans("º˚′‘´`″”“", "°°''''\"\"\"")
_WKT = re.compile(
    r"(?:SRID=\d+;)?POINT\s*Z?M?\s*\(\s*([^\s()]+)\s+([^\s()]+)(?:\s+[^\s()]+){0,2}\s*\)", re.I
)
_PLAIN_PAIR = re.compile(r"(-?[0-9]+\.[0-9]+), ?(-?[0-9]+\.[0-9]+)")
#: From the surest to the least sure, since commas and spaces also occur within an angle.
_SEPARATORS = [re.compile(each) for each in ("[;/|]", ", ", ",", " ", "(?<=[NS])")]
#: In characters. Longer text is not given to the patterns, which could be slow on it.
_LONGEST_ANGLE = 100


def parse_angle(text: str, axis: Axis, sign_of_o: int = 0) -> float | None:
    """The degrees that `48°51'24"N`, `W 2.35` or the like spells on this axis, if any."""
    if not (match := _match_angle(text)):
        return None
    parts = [
        part.replace(",", ".") for part in match.group("degrees", "minutes", "seconds") if part
    ]
    amounts = list(map(float, parts))
    if any("." in part for part in parts[:-1]) or any(amount >= 60 for amount in amounts[1:]):
        return None
    sign = -1 if match["sign"] == "-" else 1
    if side := match["before"] or match["after"]:
        meant = sign_of_o if (side, axis) == (EAST_OR_WEST, "lon") else _HEMISPHERES[axis].get(side)
        if not meant or (meant > 0 and sign < 0):
            return None
        sign = meant
    return sign * sum(amount / 60**place for place, amount in enumerate(amounts))


def hemisphere_of(text: str) -> str | None:
    """The letter or word of an angle's hemisphere."""
    match = _match_angle(text)
    return (match["before"] or match["after"]) if match else None


def sign_of_o(column: str, texts: Iterable[str]) -> int:
    """What O means, from the column's other letter or the language of its name; 0 if unknown."""
    if others := {_HEMISPHERES["lon"].get(hemisphere_of(text) or "", 0) for text in texts} - {0}:
        return -sum(others)
    name = " ".join(words(column))
    if re.search("lange|laenge|lengte|koordinat", name):
        return 1
    return -1 if re.search(r"longitud\b|longitudine|coordonnees|coordenadas", name) else 0


def split_place(value: Any) -> tuple[Any, Any, Axis | None] | None:
    """The two halves of a place, and which comes first if the value itself says so."""
    if isinstance(value, list):
        return (value[0], value[1], None) if len(value) == 2 else None
    if not isinstance(value, str) or len(value) > 2 * _LONGEST_ANGLE:
        return None
    if plain := _PLAIN_PAIR.fullmatch(value):
        return plain[1], plain[2], None
    text = " ".join(tidy(value).split())
    if point := _WKT.fullmatch(text):
        return point[1], point[2], "lon"
    if text[:1] + text[-1:] in ("()", "[]", "{}"):
        text = text[1:-1]
    for separator in _SEPARATORS:
        if len(ways := list(_ways_to_cut(text, separator))) == 1:
            first, second = ways[0]
            sides = hemisphere_of(first), hemisphere_of(second)
            if sides[0] in _HEMISPHERES["lat"] or sides[1] in (*_HEMISPHERES["lon"], EAST_OR_WEST):
                return first, second, "lat"
            return first, second, "lon" if any(sides) else None
    return None


def _ways_to_cut(text: str, separator: re.Pattern[str]) -> Iterator[tuple[str, str]]:
    ways = []
    for cut in separator.finditer(text):
        halves = text[: cut.start()].strip(), text[cut.end() :].strip()
        if all(parse_number(half, ".") is not None or _match_angle(half) for half in halves):
            ways.append(halves)
    # People write both halves alike, which settles "48 51 N 2 21 E".
    return (way for way in ways if len(ways) == 1 or _shape(way[0]) == _shape(way[1]))


def _shape(text: str) -> str:
    return re.sub("[A-Z]+", "N", re.sub(r"[-+]?\d+(\.\d+)?", "0", text.upper()))


def _match_angle(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST_ANGLE:
        return None
    # In 48d51m24s the last letter means seconds, not south.
    text = re.sub(r"(m\s?[\d.,]+)s", r'\1"', tidy(text))
    text = text.translate(_ANGLE_MARKS).replace("''", '"').upper()
    match = _ANGLE.fullmatch(" ".join(text.split()))
    return None if match and match["before"] and match["after"] else match


# True and false.
_TRUE = """wahr w ja j vrai v oui o verdadero verdadeiro vero sí si sì sim s waar sant sand sann
    tosi kyllä prawda pravda tak ano áno igaz igen da evet doğru истина да так ναι on
    x ✓ ✔ 1.0 1,0"""
_FALSE = """falsch nein faux non falso não nao onwaar nee falskt falsk usann nej nei epätosi ei
    fałsz nepravda nie ne hamis nem nu hayır yanlış ложь нет ні όχι off ✗ ✘ 0.0 0,0"""
_FLAGS = dict.fromkeys(_TRUE.casefold().split(), True) | dict.fromkeys(
    _FALSE.casefold().split(), False
)


def parse_flag(value: Any) -> bool:
    """As `values.flag`, in more languages."""
    if isinstance(value, str):
        value = _FLAGS.get(value.strip().casefold(), value)
    return values.flag(value)
