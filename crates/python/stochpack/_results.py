"""Results. Their attributes are the fields of the command line's JSON."""

import html
import importlib.util
import json
import os
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from ._native import Outcome

Library = Literal["pandas", "polars"]


def _frame(columns: dict[str, list[Any]], library: Library | None) -> Any:
    installed = (name for name in ("pandas", "polars") if importlib.util.find_spec(name))
    return importlib.import_module(library or next(installed, "pandas")).DataFrame(columns)


def _columns(rows: list[dict[str, Any]], names: list[str]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in names}


class Plan:
    """A placement with its forecast, its cost, its bound and its warnings."""

    schema_version: int
    objective: str
    model: str
    method: str
    forecast: dict[str, Any] | None
    cost: float
    log10_cost: float | None
    lower_bound: float | None
    gap: float | None
    fractional_optimum: float | None
    balanced_mean_cost: float
    stopped: str | None
    held_back: dict[str, float] | None
    coverage: float | None
    warnings: list[str]
    broken_rules: list[str]
    broken_preferences: list[str]
    notes: list[dict[str, Any]]
    bins: list[dict[str, Any]]
    placement: dict[str, str]

    def __init__(self, outcome: "Outcome") -> None:
        self._outcome = outcome
        vars(self).update(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """What the command line prints with `--format json`."""
        return dict(json.loads(self._outcome.json()))

    def to_frame(self, library: Library | None = None) -> Any:
        """The columns `service` and `bin`, as a pandas frame, or polars if only that is installed."""
        columns = {"service": list(self.placement), "bin": list(self.placement.values())}
        return _frame(columns, library)

    def bins_frame(self, library: Library | None = None) -> Any:
        """A row for each resource of each bin."""
        rows = [{"bin": bin["bin"], **load} for bin in self.bins for load in bin["resources"]]
        return _frame(_columns(rows, list(rows[0])), library)

    def report(self, path: str | os.PathLike[str] | None = None) -> "Report":
        """The HTML report, which shows in a notebook. With a path, it is also saved there."""
        page = self._outcome.html()
        if path is not None:
            partial = Path(path).with_name(f".{uuid.uuid4().hex}.tmp")
            try:
                partial.write_text(page, encoding="utf-8")
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
        return Report(page)

    def __repr__(self) -> str:
        return self._outcome.text().rstrip()


class Backtest(Plan):
    """What each method cost on history that it had not seen."""

    floor: float
    methods: list[dict[str, Any]]
    windows: list[dict[str, Any]]

    def to_frame(self, library: Library | None = None) -> Any:
        """Each method's cost in each window, beside that window's floor."""
        rows = [
            {"method": score["method"], "window": at + 1, "cost": cost, "floor": window["floor"]}
            for score in self.methods
            for at, (cost, window) in enumerate(zip(score["costs"], self.windows, strict=True))
        ]
        return _frame(_columns(rows, list(rows[0])), library)


class Operation(Plan):
    """What each way of operating would have met, run after run."""

    every: float
    replayed: dict[str, Any]
    floor: float
    operators: list[dict[str, Any]]

    def to_frame(self, library: Library | None = None) -> Any:
        """A row for never moving, for the reactive rule and for each eagerness."""
        names = ["operator", "cost", "avoidable", "moves", "moves_per_day", "undone"]
        return _frame(_columns(self.operators, names), library)


class Rebalance(Plan):
    """A new plan and the moves that lead to it."""

    moves: list[dict[str, Any]]
    newcomers: list[str]
    current_cost: float
    fresh_cost: float
    current_bins: list[dict[str, Any]]
    current_forecast: dict[str, Any] | None
    gone: list[str]
    least_gain: float | None
    every: float | None
    risk: float | None
    margin: list[float] | None
    emptied: list[str] | None
    held: list[dict[str, str]]
    needed_again: float | None
    survival: dict[str, Any] | None

    def moves_frame(self, library: Library | None = None) -> Any:
        """The moves, in the order in which to carry them out."""
        names = ["service", "from", "to", "gain", "cost_after", "move_cost", "reason"]
        return _frame(_columns(self.moves, names), library)


class Sizing(Plan):
    """The capacity that the demand needs, and a plan on it."""

    bin_count: int
    bin_count_lower_bound: int | None
    risk: float | None
    margin: list[float] | None
    as_seen: dict[str, Any] | None
    forecast_risk: float | None
    confidence: float | None
    risk_after_loss: float | None
    survival: dict[str, Any] | None
    price: float | None
    price_lower_bound: float | None
    counts: dict[str, int] | None
    single_types: list[dict[str, Any]]
    scale: float | None
    room_to_grow: float | None
    total_capacity: list[float]
    total_price: float | None
    alternatives: list[dict[str, Any]]
    further_alternatives: list[dict[str, Any]]
    curve: list[dict[str, float]]


class Report:
    """A self-contained HTML page."""

    def __init__(self, page: str) -> None:
        self.html = page

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles and script apart from the notebook's.
        style = "width:100%;height:44rem;border:0"
        page = html.escape(self.html)
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{page}"></iframe>'
