"""Turns a call into the words of a command. Options have the names of the flags."""

import os
import warnings
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any, TypeAlias, TypedDict, TypeVar

import numpy as np

from . import _native, _tables
from ._results import Plan

Length: TypeAlias = str | float | timedelta
Amounts: TypeAlias = str | float | Sequence[str | float] | Mapping[str, str | float]
Names: TypeAlias = str | Sequence[str]
Result = TypeVar("Result", bound=Plan)


class StochpackWarning(UserWarning):
    """A doubt about the data or the model."""


class Options(TypedDict, total=False):
    """What every function takes. `stochpack place --help` describes each."""

    rules: Any
    cluster: str | os.PathLike[str]
    hard: Names
    limit: Names
    move_containers: bool
    horizon: str | timedelta
    weight: Mapping[str, float]
    model: str
    seed: int
    effort: float
    time_limit: Length
    threads: int
    since: Length | date
    until: Length | date
    step: Length
    peaks: bool
    growth: str | float
    layout: str
    time_column: str
    service_column: Names
    value_column: Names
    mean_column: str
    variance_column: str
    stddev_column: str
    bin_column: str
    capacity_column: Names
    ignore_column: Names
    encoding: str
    separator: str
    decimal: str
    date_order: str
    time_unit: str
    timezone: str


AMOUNTS = {"capacity", "capacity_price", "overflow_price", "budget"}
SWITCHES = {"peaks", "move_containers", "consolidate", "as_seen"}
TABLES = {"bins", "rules", "plan", "current", "types"}
SECONDS = {"time_limit"}


def _is_on(name: str, value: Any) -> bool:
    """A switch takes what equals True or False, so that "no" is not taken for yes."""
    if isinstance(value, bool | np.bool_ | int | np.integer) and value in (0, 1):
        return bool(value)
    raise TypeError(f"{name} must be True or False, not {value!r}")


def _text(name: str, value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} takes a value, not {value!r}")
    return os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)


def _values(name: str, value: Any) -> list[str]:
    """The text of a flag, once for each time that it is given."""
    if isinstance(value, np.timedelta64):
        return [f"{value / np.timedelta64(1, 's'):f}s"]
    if isinstance(value, timedelta):
        return [f"{value.total_seconds():f}s"]
    if isinstance(value, date):
        return [value.isoformat()]
    if name in SECONDS and not isinstance(value, str):
        return [f"{float(_text(name, value)):f}s"]
    if isinstance(value, Mapping):
        texts = [f"{key}={_text(name, amount)}" for key, amount in value.items()]
    elif isinstance(value, str) or not np.iterable(value):
        texts = [_text(name, value)]
    else:
        texts = [_text(name, one) for one in value]
    if name in AMOUNTS:
        return [",".join(texts)]
    return texts


def run(kind: type[Result], command: str, demand: Any, options: Options, **own: Any) -> Result:
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"{command}() got an unexpected keyword argument {name!r}")
    tables: dict[str, _tables.Columns] = {}
    resources = list(demand) if isinstance(demand, Mapping) else []

    def argument(key: str, name: str, value: Any) -> str:
        if isinstance(value, str | os.PathLike):
            return os.fsdecode(value)
        if name == "demand":
            tables[key] = _tables.demand(value)
        elif name == "bins":
            tables[key] = _tables.bins(value, resources)
        elif name == "rules":
            tables[key] = _tables.table(value, "rules", "service")
        elif name == "types":
            tables[key] = _tables.table(value, "types", "type")
        else:
            tables[key] = _tables.plan(value)
        return key

    words = [command]
    for name, value in {**own, **options}.items():
        flag = "--" + name.replace("_", "-")
        # False has always meant "not given", and only a switch has a use for it.
        if value is None or value is False or value is np.False_:
            continue
        if name in SWITCHES:
            words += [flag] if _is_on(name, value) else []
        elif name in TABLES:
            words.append(f"{flag}={argument(f'<{name}>', name, value)}")
        else:
            words += [f"{flag}={text}" for text in _values(name, value)]
    words.append("--")
    if resources:
        words += [f"{r}={argument(f'<demand {r}>', 'demand', demand[r])}" for r in resources]
    elif isinstance(demand, list | tuple):
        words += [argument(f"<demand {at + 1}>", "demand", part) for at, part in enumerate(demand)]
    elif demand is not None:
        words.append(argument("<demand>", "demand", demand))

    result = kind(_native.ask(words, tables))
    for text in result.warnings:
        warnings.warn(text, StochpackWarning, stacklevel=3)
    return result
