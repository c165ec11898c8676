"""Place services with fluctuating demand on bins, so that overflow is least.

`demand` is a pandas or polars frame, a numpy array (slots by services), a path, or a dict of those
by resource. `bins` is a frame, a path, a shorthand such as "8x64", or capacities in a list or a
dict. A plan is a frame, a path, a dict from service to bin, or an earlier result.

>>> import numpy as np, stochpack
>>> day = np.tile([8.0, 1.0], 24)
>>> stochpack.place(np.stack([day, 9 - day, day, 9 - day], axis=1), "2x10").cost
0.0
"""

from typing import Any, Unpack

from ._command import Amounts, Length, Names, Options, StochpackWarning, run
from ._native import InputError, UnmetError, __version__
from ._results import Backtest, Plan, Rebalance, Report, Sizing

__all__ = [
    "Backtest",
    "InputError",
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
    demand: Any,
    bins: Any,
    *,
    objective: str | None = None,
    method: str | None = None,
    **options: Unpack[Options],
) -> Plan:
    """Place every service on a bin."""
    return run(Plan, "place", demand, options, bins=bins, objective=objective, method=method)


def evaluate(
    demand: Any, bins: Any, plan: Any, *, objective: str | None = None, **options: Unpack[Options]
) -> Plan:
    """Measure a plan of your own. The rules that it breaks are in `broken_rules`."""
    return run(Plan, "evaluate", demand, options, bins=bins, plan=plan, objective=objective)


def backtest(
    demand: Any,
    bins: Any,
    *,
    objective: str | None = None,
    plan: Any = None,
    train: Length | None = None,
    test: Length | None = None,
    windows: int | None = None,
    **options: Unpack[Options],
) -> Backtest:
    """Compare all methods on history that they have not seen. A plain number counts slots."""
    own = {"objective": objective, "plan": plan, "train": train, "test": test, "windows": windows}
    return run(Backtest, "backtest", demand, options, bins=bins, **own)


def rebalance(
    demand: Any,
    bins: Any,
    current: Any,
    *,
    objective: str | None = None,
    max_moves: int | None = None,
    move_budget: float | None = None,
    risk: str | float | None = None,
    min_gain: float | None = None,
    drain: Names | None = None,
    **options: Unpack[Options],
) -> Rebalance:
    """Improve a running placement with few moves."""
    limits = {"max_moves": max_moves, "move_budget": move_budget, "min_gain": min_gain}
    own = {"current": current, "objective": objective, "risk": risk, "drain": drain, **limits}
    return run(Rebalance, "rebalance", demand, options, bins=bins, **own)


def size(
    demand: Any,
    bins: Any = None,
    *,
    capacity: Amounts | None = None,
    risk: str | float | None = None,
    survive: int | None = None,
    capacity_price: Amounts | None = None,
    overflow_price: Amounts | None = None,
    budget: Amounts | None = None,
    **options: Unpack[Options],
) -> Sizing:
    """Find how many bins of `capacity`, or how much of `bins`, the demand needs."""
    money = {"capacity_price": capacity_price, "overflow_price": overflow_price, "budget": budget}
    own = {"capacity": capacity, "risk": risk, "survive": survive, **money}
    return run(Sizing, "size", demand, options, bins=bins, **own)
