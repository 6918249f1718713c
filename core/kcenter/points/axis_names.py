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
    πλάτος geolat gpslat""")
_LONGITUDE = _vocabulary("""lon lng long longitude longtitude longitud longitudine länge laenge
    längengrad laengengrad lengte lengtegraad længdegrad længde lengdegrad längdgrad pituusaste
    długość délka hosszúság boylam долгота довгота μήκος geolon geolng gpslon gpslng""")
#: These also mean a width, a length or something else, so other words easily change them.
_EVERYDAY = _vocabulary("""lat long breite länge laenge breedte lengte bredde længde szerokość
    długość šířka délka szélesség hosszúság πλάτος μήκος""")
#: Words that only say how an angle is written.
_NEUTRAL = _vocabulary("""deg degree degrees degrés grad grados graus gradi graden dec decimal
    decimale decimales dezimal dezimalgrad dd dms wgs wgs84 epsg 4326 etrs 89 in en n s e w o north
    east nord ost est norte este geo gps geographic geografische geographische geografica
    geograficzna géographique géographiques geográficas geografiche zeměpisná földrajzi γεωγραφικό
    coord coords value""")
#: With one of these, a column is about a coordinate, or is a size, and is not one itself.
_NOT_A_PLACE = _vocabulary("""error err accuracy uncertainty precision std sigma delta diff span
    name label text description ref dir direction hemisphere rad radians mm cm m km meter
    metres""")
#: These may name a column that holds whole places.
_BOTH = _vocabulary("""coordinates coordinate coords coord coordonnées koordinaten koordinate
    coordenadas coördinaten koordinater koordinaatit współrzędne souřadnice координаты
    geokoordinaten location geolocation géolocalisation position posición posizione posição
    ubicación localisation localização standort locatie geopoint point geometry geom wkt gps geo""")


class _ParsedName(NamedTuple):
    """What a column's name says."""

    axes: tuple[Axis, ...] = ()
    stem: tuple[str, ...] = ()
    #: Whether it surely means an angle, as `trip_long` does not.
    is_sure: bool = False


@lru_cache(maxsize=_CACHED_NAMES)
def _parse(name: str) -> _ParsedName:
    axes: list[Axis] = []
    stem, sure = [], False
    for word in words(name):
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
    return _ParsedName(tuple(dict.fromkeys(axes)), tuple(stem), sure or not stem)


def axis_of(name: str) -> Axis | None:
    """The one axis that a name mentions."""
    axes = _parse(name).axes
    return axes[0] if len(axes) == 1 else None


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
    return alike or [
        (lat, lon) for lat, lon in every if _parse(lat).is_sure and _parse(lon).is_sure
    ]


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
    def on_earth(self) -> tuple[int, int] | None:
        """The indices of the latitude and the longitude, if there are such."""
        if self.metric == "haversine":
            return 0, 1
        if len(found := coordinate_pairs(self.names)) != 1:
            return None
        return self.names.index(found[0][0]), self.names.index(found[0][1])
