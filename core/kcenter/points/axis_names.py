"""What coordinates are, to judge by their names: latitude, longitude, both, or neither.

A name is cut into words. Some words name an axis, some only say how an angle is written, and the
rest are the name's stem: `pickup` in `pickup_lat`. A latitude and a longitude with the same stem
belong together.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import ClassVar, Literal, NamedTuple

Axis = Literal["lat", "lon"]
#: Enough for the header of a wide table, whose names are each asked about many times.
_CACHED_NAMES = 4096


def words(name: str) -> list[str]:
    """`pickupLat (°N)` is pickup, lat and n: case, accents and punctuation mean nothing."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|[º°]", " ", name)
    letters = unicodedata.normalize("NFKD", spaced.casefold().replace("ł", "l"))
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.findall(r"[^\W\d_]+|\d+", bare)


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(words(text))


_LATITUDE = _vocabulary("""lat latitude lattitude latitud latitudine breite breitengrad breedte
    breedtegraad breddegrad bredde breddgrad leveysaste szerokość šířka szélesség enlem широта
    πλάτος geolat gpslat 緯度 纬度 北緯 北纬 위도 العرض lintang latitudinea
    latitut ширина шырата platuma platums laiuskraad širina šírka breiddargráða רוחב""")
_LONGITUDE = _vocabulary("""lon lng long longitude longtitude longitud longitudine länge laenge
    längengrad laengengrad lengte lengtegraad længdegrad længde lengdegrad längdgrad pituusaste
    długość délka hosszúság boylam долгота довгота μήκος geolon geolng gpslon gpslng
    経度 經度 经度 東経 東經 东经 경도 الطول bujur longitudinea longitut дължина даўгата
    ilguma garums pikkuskraad dužina dolžina dĺžka lengdargráða אורך""")
#: These also mean a width, a length or something else, so other words easily change them.
_EVERYDAY = _vocabulary("""lat long breite länge laenge breedte lengte bredde længde szerokość
    długość šířka délka szélesség hosszúság πλάτος μήκος العرض الطول ширина дължина platums garums
    širina šírka dužina dolžina dĺžka רוחב אורך""")
#: Words that only say how an angle is written.
_NEUTRAL = _vocabulary("""deg degree degrees degrés grad grados graus gradi graden dec decimal
    decimale decimales dezimal dezimalgrad dd dms wgs wgs84 epsg 4326 etrs 89 in en n s e w o north
    east nord ost est norte este geo gps geographic geografische geographische geografica
    geograficzna géographique géographiques geográficas geografiche zeměpisná földrajzi γεωγραφικό
    coord coords value خط geografska geografická географска קו 度 座標 坐标 좌표""")
#: With one of these, a column is about a coordinate, or is a size, and is not one itself.
_NOT_A_PLACE = _vocabulary("""error err accuracy uncertainty precision std sigma delta diff span
    name label text description ref dir direction hemisphere rad radians mm cm m km meter
    metres""")
#: These may name a column that holds whole places.
_BOTH = _vocabulary("""coordinates coordinate coords coord coordonnées koordinaten koordinate
    coordenadas coördinaten koordinater koordinaatit współrzędne souřadnice координаты
    geokoordinaten location geolocation géolocalisation position posición posizione posição
    ubicación localisation localização standort locatie geopoint point geometry geom wkt gps geo""")


#: Names of several words, or with signs that `words` takes for breaks, each with one word for it.
_PHRASES = {
    " ".join(words(phrase)): word
    for word, phrases in {
        "latitude": ("vĩ độ", "ละติจูด", "अक्षांश", "عرض جغرافیایی"),
        "longitude": ("kinh độ", "ลองจิจูด", "देशांतर", "देशान्तर", "طول جغرافیایی"),
    }.items()
    for phrase in phrases
}
#: Chinese, Japanese and Korean put no space between a word for an axis and those beside it.
_UNSPACED = re.compile(
    "|".join(words("緯度 纬度 北緯 北纬 위도 経度 經度 经度 東経 東經 东经 경도"))
)
#: An axis that is joined to another word, as in `INTPTLAT` and `LONGDD`.
_JOINED = re.compile("(.*?)(latitude|longitude|lat|long|lon|lng)(dd|deg|dec|decimal|wgs|nad|gps)?")
#: What the names x and y may stand beside, as in `POINT_X` and `xcoord`.
_X_OR_Y = re.compile("(?:coord|point|pos|geo|gps|map)?([xy])(?:coord|coordinate|pos|座標|坐标)?")


class _ParsedName(NamedTuple):
    """What a column's name says."""

    axes: tuple[Axis, ...] = ()
    stem: tuple[str, ...] = ()
    #: Whether it surely means an angle, as `trip_long` does not.
    is_sure: bool = False
    #: Whether the axis is only a part of a word, which may be chance, as in `flat` and `salon`.
    is_joined: bool = False


@lru_cache(maxsize=_CACHED_NAMES)
def _parse(name: str) -> _ParsedName:
    axes: list[Axis] = []
    stem, sure = [], False
    text = " ".join(words(name))
    for phrase, word in _PHRASES.items():
        text = text.replace(phrase, f" {word} ")
    for word in _UNSPACED.sub(r" \g<0> ", text).split():
        if word in _LATITUDE or word in _LONGITUDE:
            axes.append("lat" if word in _LATITUDE else "lon")
            sure |= word not in _EVERYDAY
        elif re.fullmatch("lat(itude)?(lon|lng|long|longitude)|(lon|lng|long)lat", word):
            axes += ("lat", "lon") if word.startswith("lat") else ("lon", "lat")
        elif ending := re.fullmatch("(.+)(latitude|longitude)", word):
            axes.append("lat" if ending[2] == "latitude" else "lon")
            stem.append(ending[1])
            sure = True
        elif word not in _NEUTRAL:
            stem.append(word)
    if _NOT_A_PLACE.intersection(stem):
        return _ParsedName()
    for at, word in enumerate(() if axes else stem):
        if joined := _JOINED.fullmatch(word):
            rest = (*stem[:at], joined[1], joined[3] or "", *stem[at + 1 :])
            return _ParsedName(("lat" if joined[2][:3] == "lat" else "lon",), rest, is_joined=True)
    return _ParsedName(tuple(dict.fromkeys(axes)), tuple(stem), sure or not stem)


def axis_of(name: str) -> Axis | None:
    """The one axis that a name mentions."""
    parsed = _parse(name)
    return parsed.axes[0] if len(parsed.axes) == 1 and not parsed.is_joined else None


def may_be_one_axis(name: str) -> bool:
    """As `axis_of`, but a name such as `INTPTLAT` counts too, which alone proves nothing."""
    return len(_parse(name).axes) == 1


def is_bare(name: str) -> bool:
    """Whether a name says an axis and nothing of whose it is."""
    return axis_of(name) is not None and not _parse(name).stem


def first_axis(name: str) -> Axis | None:
    """What comes first in a column whose name mentions both, such as `lon/lat`."""
    axes = _parse(name).axes
    return axes[0] if len(axes) == 2 else None


def may_hold_both(name: str) -> bool:
    """Whether a column of this name may hold whole places. Only its values can confirm it."""
    return bool(first_axis(name) or (_BOTH.intersection(words(name)) and not axis_of(name)))


def coordinate_pairs(names: Sequence[str]) -> list[tuple[str, str]]:
    """Every latitude and longitude that belong together, as `end_lat` and `end_lng` do."""
    latitudes = [name for name in names if axis_of(name) == "lat"]
    longitudes = [name for name in names if axis_of(name) == "lon"]
    every = list(product(latitudes, longitudes))
    alike = [(lat, lon) for lat, lon in every if _parse(lat).stem == _parse(lon).stem]
    sure = [(lat, lon) for lat, lon in every if _parse(lat).is_sure and _parse(lon).is_sure]
    return alike or sure or _joined_pairs(names)


def _joined_pairs(names: Sequence[str]) -> list[tuple[str, str]]:
    """Names such as `INTPTLAT` and `INTPTLON`, which count only if all else in them is the same."""
    stems: dict[Axis, list[tuple[str, str]]] = {"lat": [], "lon": []}
    for name in filter(may_be_one_axis, names):
        (axis,), stem = _parse(name)[:2]
        # In `ylat` and `xlong`, the letters only repeat the axes.
        rest = (word for word in stem if word != ("y" if axis == "lat" else "x"))
        stems[axis].append((name, "".join(rest)))
    pairs = product(stems["lat"], stems["lon"])
    return [(lat, lon) for (lat, first), (lon, second) in pairs if first == second]


def plane_axis(name: str) -> str | None:
    """`x` or `y`, if a name such as `X`, `POINT_Y` or `xcoord` says so."""
    found = {match[1] for word in words(name) if (match := _X_OR_Y.fullmatch(word))}
    return found.pop() if len(found) == 1 else None


def has_both_axes(names: Sequence[str]) -> bool:
    """Whether there is a latitude and a longitude among these names."""
    return bool(coordinate_pairs(names))


@dataclass(frozen=True)
class NamedAxes:
    """The names of some points' coordinates, and their metric. By default, neither is known."""

    names: tuple[str, ...] = ()
    metric: str | None = None

    #: What a warning tells the user to do, in the words of Python or of the command.
    TO_MEASURE_KM: ClassVar = "metric='haversine'"
    TO_SWAP: ClassVar = "exchange the two columns, or their names"
    TO_STANDARDIZE: ClassVar = "dividing each by its own"

    @property
    def is_projected(self) -> bool:
        """Whether the coordinates are known to be lengths on a map."""
        return False

    @property
    def on_earth(self) -> tuple[int, int] | None:
        """The indices of the latitude and the longitude, if there are such."""
        if self.metric == "haversine":
            return 0, 1
        if len(found := coordinate_pairs(self.names)) != 1:
            return None
        return self.names.index(found[0][0]), self.names.index(found[0][1])
