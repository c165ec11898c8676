"""Place services with fluctuating demand on bins, so that overflow is least.

`demand` is a pandas or polars frame, a numpy array (slots by services), a path, or a dict of those
by resource. `bins` is a frame, a path, a shorthand such as "8x64", or capacities in a list or a
dict. A plan is a frame, a path, a dict from service to bin, or an earlier result. With
`cluster=FOLDER`, the demand, the bins and the placement may all be left out.

>>> import numpy as np, stochpack
>>> day = np.tile([8.0, 1.0], 24)
>>> stochpack.place(np.stack([day, 9 - day, day, 9 - day], axis=1), "2x10").cost
0.0
"""

from datetime import timedelta
from typing import Any, Unpack, overload

from ._command import Amounts, Length, Names, Options, StochpackWarning, run
from ._native import InputError, UnmetError, __version__
from ._results import Backtest, Operation, Plan, Rebalance, Report, Sizing

__all__ = [
    "Backtest",
    "InputError",
    "Operation",
    "Plan",
    "Rebalance",
    "Report",
    "Sizing",
    "StochpackWarning",
    "UnmetError",
    "__version__",
    "backtest",
    "evaluate",
    "place",
    "rebalance",
    "size",
]


def place(
    demand: Any = None,
    bins: Any = None,
    *,
    objective: str | None = None,
    method: str | None = None,
    **options: Unpack[Options],
) -> Plan:
    """Place every service on a bin."""
    return run(Plan, "place", demand, options, bins=bins, objective=objective, method=method)


def evaluate(
    demand: Any = None,
    bins: Any = None,
    plan: Any = None,
    *,
    objective: str | None = None,
    **options: Unpack[Options],
) -> Plan:
    """Measure a plan of your own. The rules that it breaks are in `broken_rules`."""
    return run(Plan, "evaluate", demand, options, bins=bins, plan=plan, objective=objective)


@overload
def backtest(
    demand: Any = None,
    bins: Any = None,
    *,
    objective: str | None = None,
    plan: Any = None,
    train: Length | None = None,
    test: Length | None = None,
    windows: int | None = None,
    **options: Unpack[Options],
) -> Backtest: ...


@overload
def backtest(
    demand: Any = None,
    bins: Any = None,
    *,
    every: str | timedelta,
    objective: str | None = None,
    current: Any = None,
    train: Length | None = None,
    max_moves: int | None = None,
    **options: Unpack[Options],
) -> Operation: ...


def backtest(
    demand: Any = None,
    bins: Any = None,
    *,
    objective: str | None = None,
    plan: Any = None,
    train: Length | None = None,
    test: Length | None = None,
    windows: int | None = None,
    every: str | timedelta | None = None,
    current: Any = None,
    max_moves: int | None = None,
    **options: Unpack[Options],
) -> Backtest | Operation:
    """Compare all methods on history that they have not seen. A plain number counts slots.

    With `every`, replay `rebalance` at that interval, beside never moving and a reactive balancer.
    """
    own = {"objective": objective, "plan": plan, "train": train, "test": test, "windows": windows}
    own |= {"every": every, "current": current, "max_moves": max_moves}
    if every is None:
        return run(Backtest, "backtest", demand, options, bins=bins, **own)
    return run(Operation, "backtest", demand, options, bins=bins, **own)


def rebalance(
    demand: Any = None,
    bins: Any = None,
    current: Any = None,
    *,
    objective: str | None = None,
    max_moves: int | None = None,
    move_budget: float | None = None,
    risk: str | float | None = None,
    min_gain: float | None = None,
    drain: Names | None = None,
    every: str | timedelta | None = None,
    eagerness: str | None = None,
    consolidate: bool = False,
    survive: int | str | None = None,
    as_seen: bool = False,
    **options: Unpack[Options],
) -> Rebalance:
    """Improve a running placement with few moves; with `every`, for the hours ahead."""
    limits = {"max_moves": max_moves, "move_budget": move_budget, "min_gain": min_gain}
    own = {"current": current, "objective": objective, "risk": risk, "drain": drain, **limits}
    own |= {"every": every, "eagerness": eagerness, "consolidate": consolidate}
    own |= {"survive": survive, "as_seen": as_seen}
    return run(Rebalance, "rebalance", demand, options, bins=bins, **own)


def size(
    demand: Any = None,
    bins: Any = None,
    *,
    capacity: Amounts | None = None,
    risk: str | float | None = None,
    survive: int | str | None = None,
    types: Any = None,
    zones: Names | None = None,
    as_seen: bool = False,
    capacity_price: Amounts | None = None,
    overflow_price: Amounts | None = None,
    budget: Amounts | None = None,
    **options: Unpack[Options],
) -> Sizing:
    """Find how many bins of `capacity`, which of `types`, or how much of `bins`, the demand needs."""
    money = {"capacity_price": capacity_price, "overflow_price": overflow_price, "budget": budget}
    own = {"capacity": capacity, "risk": risk, "survive": survive, **money}
    own |= {"types": types, "zones": zones, "as_seen": as_seen}
    return run(Sizing, "size", demand, options, bins=bins, **own)
