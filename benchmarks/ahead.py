"""Hourly operation, stated risk and sizing on real traces. docs/benchmarks.md describes DATA.

python benchmarks/ahead.py target/release/stochpack DATA
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cases import NEGLIGIBLE, Case, cases, geometric_mean, loads, overflow
from harness import heading, measured, parser, row

OPERATED = pd.Timedelta("48h")
EVERY_NTH_CASE = 3
POINTS = {"low": 0.1, "cost": 0.5, "high": 0.9}
RISK = 0.01
LEAST_SIZING_HISTORY = pd.Timedelta("48h")
RULES_OF_THUMB = {"p95": 0.95, "p99": 0.99, "peak": 1.0}


@dataclass
class Bench:
    binary: Path
    data: Path
    folder: Path

    def ask(self, command: str, history: pd.DataFrame, *words: object) -> Any:
        history.to_csv(file := self.folder / "history.csv")
        return measured(self.binary, command, file, *words, "--format=json").json()

    def bins(self, case: Case) -> str:
        case.capacity.to_csv(file := self.folder / "bins.csv")
        return f"--bins={file}"

    def operated(self, case: Case) -> pd.DataFrame:
        later = case.later.iloc[: OPERATED // case.step].fillna(0)
        flags = [self.bins(case), "--every=1h", f"--train={len(case.seen)}"]
        answer = self.ask("backtest", pd.concat([case.seen, later]), *flags)
        scores = pd.DataFrame(answer["operators"]).assign(trace=case.trace)
        return scores.assign(avoidable=100 * scores["avoidable"] / later.sum(axis=1).mean())

    def hourly(self) -> None:
        every = list(cases(self.data))
        numbers = (
            pd.DataFrame({"trace": [case.trace for case in every]}).groupby("trace").cumcount()
        )
        chosen = [case for case, n in zip(every, numbers, strict=True) if n % EVERY_NTH_CASE == 0]
        scores = pd.concat(map(self.operated, chosen))
        cost, moves = (
            scores.pivot_table(figure, "trace", "operator", sort=False)
            for figure in ["avoidable", "moves_per_day"]
        )
        costs = (cost + NEGLIGIBLE).div(cost["reactive"] + NEGLIGIBLE, axis=0)
        counts = (moves + 1).div(moves["reactive"] + 1, axis=0)
        ours = ["low", "normal", "high"]
        heading("trace", "reactive", "never moving", *ours)
        for name in cost.index:
            rival = f"{cost['reactive'][name]:.2f}%, {moves['reactive'][name]:.0f} moves a day"
            cells = (f"{costs[o][name]:.2f} / {counts[o][name]:.2f}" for o in ours)
            row(name, rival, f"{costs['never'][name]:.2f}", *cells)
        means = (f"{geometric_mean(costs[o]):.2f} / {geometric_mean(counts[o]):.2f}" for o in ours)
        row("geometric mean", "", f"{geometric_mean(costs['never']):.2f}", *means)
        totals = scores.groupby("operator")[["undone", "moves"]].sum()
        undone = (totals["undone"] / totals["moves"]).map("{:.0%}".format)
        row("moves undone within 6 hours", undone["reactive"], "", *undone[ours])

    def stated(self, case: Case) -> dict[str, Any]:
        answer = self.ask("place", case.seen, self.bins(case), "--horizon", case.horizon)
        real = overflow(pd.Series(answer["placement"]), case.later, case.capacity)
        costs = {point: answer["forecast"][point] for point in POINTS}
        costs |= {"real": real, "replay": answer["cost"]}
        demand = case.seen.mean().sum()
        logs = {name: np.log(100 * cost / demand + NEGLIGIBLE) for name, cost in costs.items()}
        return {"trace": case.trace, **logs}

    def forecast(self) -> None:
        table = pd.DataFrame(map(self.stated, cases(self.data)))
        factors = "typical miss", "that of the replay"
        heading("trace", "cases", "below the range", "inside", "above", *factors, "loss")
        for name, part in [*table.groupby("trace", sort=False), ("all", table)]:
            miss = {point: part["real"] - part[point] for point in [*POINTS, "replay"]}
            below, above = (miss["low"] < 0).mean(), (miss["high"] > 0).mean()
            shares = (f"{share:.0%}" for share in [below, 1 - below - above, above])
            misses = (f"×{np.exp(miss[point].abs().mean()):.1f}" for point in ["cost", "replay"])
            loss = np.mean([np.maximum(q * miss[p], (q - 1) * miss[p]) for p, q in POINTS.items()])
            row(name, len(part), *shares, *misses, f"{loss:.2f}")

    def sized(self, case: Case) -> pd.DataFrame:
        busy, largest = case.seen.sum(axis=1).quantile(0.95), case.seen.quantile(0.995).max()
        capacity = max(busy / 12, 1.25 * largest)
        flags = ["--capacity", capacity, "--risk", RISK, "--horizon", case.horizon]
        plans = {
            name: pd.Series(self.ask("size", case.seen, *flags, *more)["placement"])
            for name, more in [("size", []), ("--as-seen", ["--as-seen"])]
        }
        plans |= {n: first_fit(case.seen.quantile(q), capacity) for n, q in RULES_OF_THUMB.items()}
        return pd.DataFrame(
            {
                "trace": case.trace,
                "by": name,
                "kept": (loads(plan, case.later) > capacity).to_numpy().mean() <= RISK,
                "bins": plan.nunique() / plans["p99"].nunique(),
            }
            for name, plan in plans.items()
        )

    def sizing(self) -> None:
        windows = {(case.trace, case.seen.index[0]): case for case in reversed([*cases(self.data)])}
        long = [c for c in windows.values() if len(c.seen) * c.step >= LEAST_SIZING_HISTORY]
        table = pd.concat(map(self.sized, reversed(long)))
        heading("trace", *table["by"].unique())
        for name, part in [*table.groupby("trace", sort=False), ("all", table)]:
            cells = (
                f"{by['kept'].sum()} of {len(by)}, {geometric_mean(by['bins']):.2f}"
                for _, by in part.groupby("by", sort=False)
            )
            row(name, *cells)


def first_fit(sizes: pd.Series, capacity: float) -> pd.Series:
    """Largest first, each into the first bin with room for it."""
    rooms: list[float] = []
    plan = {}
    for service, size in sizes.sort_values(ascending=False, kind="stable").items():
        plan[service] = next((at for at, room in enumerate(rooms) if room >= size), len(rooms))
        if plan[service] == len(rooms):
            rooms.append(capacity)
        rooms[plan[service]] -= size
    return pd.Series(plan)


def main() -> None:
    arguments = parser(__doc__, ["hourly", "forecast", "sizing"])
    arguments.add_argument("data", type=Path, help="the folder of traces")
    chosen = arguments.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen.only:
            getattr(Bench(chosen.binary, chosen.data, Path(folder)), name)()


if __name__ == "__main__":
    main()
