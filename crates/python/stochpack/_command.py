"""Turns a call into the words of a command. Options have the names of the flags."""

import os
import warnings
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any, TypeAlias, TypedDict, TypeVar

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
    hard: Names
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


def _values(name: str, value: Any) -> list[str]:
    """The text of a flag, once for each time that it is given."""
    if isinstance(value, timedelta):
        return [f"{value.total_seconds():f}s"]
    if isinstance(value, date):
        return [value.isoformat()]
    if name == "time_limit" and not isinstance(value, str):
        return [f"{value:f}s"]
    if isinstance(value, Mapping):
        texts = [f"{key}={amount}" for key, amount in value.items()]
    elif isinstance(value, str) or not hasattr(value, "__iter__"):
        texts = [str(value)]
    else:
        texts = list(map(str, value))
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
        else:
            tables[key] = _tables.plan(value)
        return key

    words = [command]
    for name, value in {**own, **options}.items():
        flag = "--" + name.replace("_", "-")
        if value is None or value is False:
            continue
        if name == "peaks":
            words.append(flag)
        elif name in ("bins", "rules", "plan", "current"):
            words.append(f"{flag}={argument(f'<{name}>', name, value)}")
        else:
            words += [f"{flag}={text}" for text in _values(name, value)]
    words.append("--")
    if resources:
        words += [f"{r}={argument(f'<demand {r}>', 'demand', demand[r])}" for r in resources]
    elif isinstance(demand, list | tuple):
        words += [argument(f"<demand {at + 1}>", "demand", part) for at, part in enumerate(demand)]
    else:
        words.append(argument("<demand>", "demand", demand))

    result = kind(_native.ask(words, tables))
    for text in result.warnings:
        warnings.warn(text, StochpackWarning, stacklevel=3)
    return result
