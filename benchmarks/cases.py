"""The real traces, cut into what a planner sees and what it is judged on."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

# The length of a slot in the traces whose slots are numbered.
STEPS = {"swiss-households": "15min", "alibaba-llm": "10min"}
USUAL_STEP = "5min"
# Added to a percentage before a ratio or a logarithm is taken, so that near-zeros tie.
NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Case:
    trace: str
    seen: pd.DataFrame
    later: pd.DataFrame
    capacity: pd.Series

    @property
    def step(self) -> pd.Timedelta:
        step: pd.Timedelta = self.seen.index[1] - self.seen.index[0]
        return step

    @property
    def horizon(self) -> str:
        return f"{(len(self.later) * self.step).total_seconds():.0f}s"


@cache
def trace(data: Path, name: str) -> pd.DataFrame:
    table = pd.read_csv(data / f"{name}.csv.gz", index_col=0)
    if pd.api.types.is_integer_dtype(table.index):
        step = STEPS.get(name, USUAL_STEP)
        times = pd.date_range("2024-01-01", periods=len(table), freq=step, tz="UTC")
    else:
        times = pd.DatetimeIndex(pd.to_datetime(table.index, utc=True))
    return table.set_axis(times).rename_axis("time")


def capacities(seen: pd.DataFrame, bins: int, headroom: float, shape: str = "equal") -> pd.Series:
    """Together, `headroom` times the 95th percentile of total demand."""
    sizes = np.resize([1.0, 2.0, 3.0] if shape == "mixed" else [1.0], bins)
    total = headroom * seen.sum(axis=1).quantile(0.95)
    capacity = pd.Series(sizes * total / sizes.sum(), name="capacity")
    return capacity.rename(index="bin{}".format).rename_axis("bin")


def cases(data: Path) -> Iterator[Case]:
    for case in pd.read_csv(data / "cases.csv").to_dict("records"):
        table = trace(data, case["trace"])
        seen = table.iloc[case["start"] : case["split"]].dropna(axis=1, thresh=2)
        later = table.iloc[case["split"] : case["end"]][seen.columns]
        capacity = capacities(seen, case["bins"], case["headroom"], case["shape"])
        yield Case(case["trace"], seen, later, capacity)


def loads(plan: pd.Series, demand: pd.DataFrame) -> pd.DataFrame:
    """Each bin's load in each slot. A gap is no demand."""
    return demand[plan.index].T.groupby(plan).sum().T


def overflow(plan: pd.Series, demand: pd.DataFrame, capacity: pd.Series) -> float:
    load = loads(plan, demand)
    return float((load - capacity[load.columns]).clip(lower=0).sum(axis=1).mean())


def avoidable(plan: pd.Series, demand: pd.DataFrame, capacity: pd.Series) -> float:
    """Overflow above that of one pooled bin, in percent of mean demand."""
    total = demand[plan.index].sum(axis=1)
    pooled = (total - capacity.sum()).clip(lower=0).mean()
    return float(100 * (overflow(plan, demand, capacity) - pooled) / total.mean())


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values.to_numpy(float)).mean()))
