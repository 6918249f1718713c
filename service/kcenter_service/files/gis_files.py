"""One layer of a GeoPackage, shapefile, FlatGeobuf, KML or GPX file, which pyogrio reads."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa
import pyogrio

from kcenter.errors import InputError
from kcenter_service.files.arrow_files import ColumnarFile
from kcenter_service.files.gis_sources import KINDS, GisSource, lay_out
from kcenter_service.files.open_file import CHUNK_ROWS, DeclaredGeometry, FileChunk
from kcenter_service.files.raw_file import RawFile
from kcenter_service.records.flaws import REASON_CHARACTERS
from kcenter_service.records.layout import DEFAULT_ID
from kcenter_service.wording import quoted, shorten, suggest

#: Whatever the environment says, GDAL fetches nothing that a file refers to.
_OFFLINE = {"CPL_VSIL_CURL_ALLOWED_FILENAME": "none", "LIBKML_EXTERNAL_STYLE": "no"}
#: GPX has each of these once more as a layer of its points.
_GPX_LINES = ("routes", "tracks")
#: The field that names a feature, in the formats that have one.
_NAME_FIELDS = {".kml": "Name", ".gpx": "name"}


@dataclass(frozen=True)
class _Layer:
    source: GisSource
    #: What `--layer` calls it.
    name: str
    index: int
    #: What `pyogrio.read_info` says.
    info: dict[str, Any]


class GisFile(ColumnarFile):
    """The layer that `--layer` names, or else the only one that has geometries."""

    unit = "feature"

    def __init__(self, raw: RawFile) -> None:
        super().__init__(raw)
        pyogrio.set_gdal_config_options(_OFFLINE)
        self._sources = lay_out(raw)
        self._ending = self._sources[0].path.suffix
        with self._reading():
            self._layer = layer = self._choose(list(self._layers()))
            self._ending = layer.source.path.suffix
            stream = pyogrio.open_arrow(
                layer.source.path,
                layer=layer.index,
                encoding=self._encoding(),
                # A GeoPackage's primary key is not among its fields.
                return_fids=self._ending == ".gpkg" and bool(layer.info["fid_column"]),
                batch_size=CHUNK_ROWS,
                datetime_as_string=True,
                use_pyarrow=True,
            )
            meta, reader = raw.cleanup.enter_context(stream)
        self._batches = self._checked(reader)
        self._head = list(islice(self._batches, 1))
        self._take_schema(reader.schema.remove_metadata())
        geometry = meta["geometry_name"] or "wkb_geometry"
        self.geometries = {geometry: DeclaredGeometry(meta["crs"])}
        self.prefers_geometry = True
        self._id = self._id_field()
        if self._id and DEFAULT_ID not in self.columns:
            self.columns = [*self.columns, DEFAULT_ID]

    def sample(self, column: str) -> list[Any]:
        return self._sampled(self._head, self._field(column))

    def chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        fields = {name: self._field(column) for name, column in columns.items()}
        return self._to_chunks(chain(self._head, self._batches), fields)

    def _field(self, column: str) -> str:
        return self._id if self._id and column == DEFAULT_ID else column

    def _id_field(self) -> str | None:
        """The name of a placemark or a waypoint, if it has no id."""
        name = _NAME_FIELDS.get(self._ending, "")
        filled = [
            each
            for each in (DEFAULT_ID, name)
            if name and each in self.columns and any(self._sampled(self._head, each))
        ]
        return name if filled == [name] else None

    def _layers(self) -> Iterator[_Layer]:
        for source in self._sources:
            listed = pyogrio.list_layers(source.path)
            for index, (name, _) in enumerate(listed):
                info = pyogrio.read_info(source.path, layer=index, force_feature_count=True)
                if name == source.path.stem:
                    name = PurePosixPath(source.stem).name
                if info["geometry_type"] and info["features"]:
                    yield _Layer(source, name, index, info)

    def _choose(self, layers: list[_Layer]) -> _Layer:
        if not layers:
            raise InputError(f"{self.name} has no layer with geometries in it.")
        names = [layer.name for layer in layers]
        if len(set(names)) < len(names):
            names = [f"{name} {number}" for number, name in enumerate(names, 1)]
        by_name, wanted = dict(zip(names, layers, strict=True)), self.hints.layer
        if wanted in by_name:
            return by_name[wanted]
        if self._ending == ".gpx":
            names = [name for name in names if name not in _GPX_LINES] or names
        if len(names) > 1 and wanted is None:
            raise InputError(
                f"{self.name} has several layers, so choose one with --layer: {quoted(names, 20)}."
            )
        if len(names) > 1 and wanted is not None:
            raise InputError(f"{self.name} has no layer {wanted!r}; {suggest(wanted, by_name)}")
        # The flag may be meant for another of the command's files.
        if wanted is not None:
            self.note(f"It has no layer {wanted!r}, so its only one is read: {quoted(names)}.")
        return by_name[names[0]]

    def _encoding(self) -> str | None:
        """What to decode a shapefile's attributes from, unless it says so itself."""
        path = self._layer.source.path
        if self._ending != ".shp" or self.hints.encoding:
            return self.hints.encoding if self._ending == ".shp" else None
        if path.with_suffix(".cpg").exists() or self._layer.info["encoding"] == "UTF-8":
            return None
        try:
            stream = pyogrio.open_arrow(
                path, read_geometry=False, encoding="UTF-8", use_pyarrow=True
            )
            with stream as (_, reader):
                for batch in reader:
                    batch.validate(full=True)
        except (ValueError, pyogrio.errors.DataLayerError):
            self.note("Took its text for Windows-1252; --encoding names another code page.")
            return "cp1252"
        return "UTF-8"

    def _checked(self, reader: Any) -> Iterator[pa.RecordBatch]:
        rows = 0
        while True:
            with self._reading():
                if (batch := next(reader, None)) is None:
                    break
                batch.validate(full=True)
            rows += len(batch)
            yield batch
        # A shapefile counts the features that were deleted from it too.
        if rows < self._layer.info["features"] and self._ending != ".shp":
            raise InputError(f"{self.name} is cut short: it ends after {rows:,} features.")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn GDAL's errors into one that names the file, and its warnings into notes."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                yield
            except InputError:
                raise
            except (RuntimeError, pa.ArrowException, OSError, ValueError, LookupError) as error:
                raise InputError(
                    f"{self.name} cannot be read as {KINDS[self._ending]}: {self._reason(error)}."
                ) from None
        for warning in caught:
            if warning.category is RuntimeWarning:
                self.note(f"{self._reason(warning.message)}.")

    def _reason(self, error: object) -> str:
        text = str(error).partition("; It might help")[0]
        for source in self._sources:
            text = text.replace(str(source.path.with_suffix("")), source.stem)
        return shorten(text.strip(), REASON_CHARACTERS).rstrip(".")
