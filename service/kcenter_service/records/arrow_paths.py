"""The same dotted paths as in `paths`, into Arrow's structs and lists, a column at a time."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from kcenter_service.records.paths import index_of, spelling, splits

#: The names of struct fields and the indices in lists that lead to a value.
Steps = tuple[str | int, ...]

LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
#: Fields that are nested deeper can be named, but are not listed as columns.
_LISTED_DEPTH = 8


def steps_to(fields: Sequence[pa.Field], path: str) -> Steps | None:
    """How to get to a path from a table or a struct with these fields, if it has that path."""
    names = [field.name for field in fields]
    for key, rest in splits(path):
        if (name := key if key in names else spelling(key, names)) is None:
            continue
        if names.count(name) > 1:
            raise ValueError(f"two columns are named {name!r}")
        if (inner := _steps_within(fields[names.index(name)].type, rest)) is not None:
            return name, *inner
    return None


def _steps_within(kind: pa.DataType, path: str) -> Steps | None:
    if not path:
        return ()
    if pa.types.is_struct(kind):
        return steps_to(list(kind), path)
    if isinstance(kind, LISTS) and (found := index_of(path)):
        inner = _steps_within(kind.value_type, found[1])
        return None if inner is None else (found[0], *inner)
    return None


def array_at(column: Callable[[str], pa.Array], steps: Steps) -> pa.Array:
    """The values at the end of `steps`. One is null if anything on the way to it is."""
    first, *rest = steps
    array = column(str(first))
    for step in rest:
        if isinstance(step, str):
            array = array.flatten()[array.type.get_field_index(step)]
        else:
            lengths = array.value_lengths().fill_null(0).to_numpy()
            places = np.cumsum(lengths) - lengths + step
            array = array.flatten().take(pa.array(places, mask=lengths <= step))
    return array


def leaf_paths(fields: Sequence[pa.Field], depth: int = _LISTED_DEPTH) -> list[str]:
    """The paths of the values that are not structs themselves."""
    paths = []
    for field in fields:
        if pa.types.is_struct(field.type) and depth:
            paths += [f"{field.name}.{path}" for path in leaf_paths(list(field.type), depth - 1)]
        else:
            paths.append(field.name)
    return paths
