"""Turns frames, arrays and mappings into the plain columns that the native reader takes."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._results import Plan

Cells: TypeAlias = NDArray[np.float64] | NDArray[np.int64] | list[str]
Columns: TypeAlias = list[tuple[str, Cells]]


def _library(value: object) -> str:
    """The frame library that a value is from, without importing any."""
    names = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((name for name in names if name in ("pandas", "polars")), "")


def _cells(values: Any) -> Cells:
    library = _library(values)
    if library == "pandas":
        if getattr(values.dtype, "tz", None) is not None:
            values = values.dt.tz_convert(None)
        if values.dtype.kind == "f":
            values = values.to_numpy(dtype=np.float64, na_value=np.nan)
        elif values.dtype.kind != "M" and values.hasnans:
            values = values.astype(object).where(values.notna(), None)
    elif library == "polars":
        whole_with_gaps = values.dtype.is_integer() and values.null_count()
        values = values.cast(str).to_numpy() if whole_with_gaps else values.to_numpy()
    array = np.asarray(values)
    if array.dtype.kind == "M":
        return array.astype("datetime64[ms]").view(np.int64)
    # A whole number that a float cannot hold may be a name, so it goes as text.
    if array.dtype.kind == "f" or array.dtype.kind in "iu" and not (array > 2**53).any():
        return np.ascontiguousarray(array, dtype=np.float64)
    return ["" if cell is None else str(cell) for cell in array.tolist()]


def table(value: Any, what: str, index: str | None = None) -> Columns:
    """A frame's or a structured array's columns; `index` names a pandas index that has no name."""
    library = _library(value)
    if library == "polars" and hasattr(value, "get_columns"):
        return [(column.name, _cells(column)) for column in value.get_columns()]
    if library == "pandas" and value.ndim == 2:
        columns = [(str(name), _cells(column)) for name, column in value.items()]
        levels = value.index.to_frame(index=False)
        named = any(name is not None for name in value.index.names)
        if named:
            return [(str(name), _cells(level)) for name, level in levels.items()] + columns
        # Whole numbers are row numbers, left over from reading or filtering.
        if value.index.dtype.kind not in "iu":
            return [(index or "", _cells(levels.iloc[:, 0])), *columns]
        return columns
    if isinstance(value, np.ndarray) and value.dtype.names:
        return [(name, _cells(value[name])) for name in value.dtype.names]
    raise TypeError(f"{what} cannot be read from {type(value).__name__}; give a frame or a path")


def demand(value: Any) -> Columns:
    """A plain array has a row for each slot and a column for each service."""
    if isinstance(value, np.ndarray) and not value.dtype.names:
        if value.ndim != 2:
            raise TypeError("an array of demand needs a row per slot and a column per service")
        series = [(f"service{at + 1}", _cells(column)) for at, column in enumerate(value.T)]
        return [("slot", _cells(np.arange(len(value)))), *series]
    return table(value, "demand")


def bins(value: Any, resources: Sequence[str]) -> Columns:
    """Capacities come as a table, by name, or in a list or array whose bins are numbered."""
    if getattr(value, "ndim", 2) == 1 and _library(value) == "pandas":
        value = dict(value.items())
    if _library(value) or isinstance(value, np.ndarray) and value.dtype.names:
        return table(value, "bins", "bin")
    if not isinstance(value, Mapping | Sequence | np.ndarray):
        raise TypeError("bins are a frame, a path, a shorthand such as '8x64', or capacities")
    if not isinstance(value, Mapping):
        value = {f"bin{at + 1}": capacity for at, capacity in enumerate(value)}
    capacities = np.array([np.atleast_1d(capacity) for capacity in value.values()], ndmin=2).T
    names = ["capacity"] if len(capacities) <= 1 else resources
    if len(capacities) > len(names):
        raise TypeError("give one capacity per resource, with the demand as a dict by resource")
    columns = [(name, _cells(column)) for name, column in zip(names, capacities, strict=False)]
    return [("bin", list(map(str, value))), *columns]


def plan(value: Any) -> Columns:
    if isinstance(value, Plan):
        value = value.placement
    if isinstance(value, Mapping) or _library(value) == "pandas" and value.ndim == 1:
        places = list(value.items())
        return [("service", [str(p[0]) for p in places]), ("bin", [str(p[1]) for p in places])]
    return table(value, "a plan", "service")
