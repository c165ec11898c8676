"""Plans on real traces, judged on the window that follows. docs/benchmarks.md describes DATA.

python benchmarks/traces.py target/release/stochpack DATA
"""

import io
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from cases import NEGLIGIBLE, avoidable, capacities, cases, trace
from harness import Run, heading, measured, parser, row

BASELINES = ["balanced-mean", "largest-first", "p95", "mean-sd"]
WEEK = 2016


def plan_of(run: Run) -> pd.Series:
    return pd.read_csv(io.StringIO(run.output), index_col=0, dtype=str)["bin"]


@dataclass
class Bench:
    binary: Path
    data: Path
    folder: Path

    def save(self, name: str, table: pd.DataFrame | pd.Series) -> Path:
        table.to_csv(self.folder / f"{name}.csv")
        return self.folder / f"{name}.csv"

    def run(self, *words: object) -> Run:
        return measured(self.binary, *words, "--format=csv")

    def unseen(self, with_peer: bool = False) -> None:
        records: list[tuple[str, str, str, float, float]] = []
        for number, case in enumerate(cases(self.data)):
            seen, bins = self.save("seen", case.seen), self.save("bins", case.capacity)
            place = ["place", seen, "--bins", bins]
            runs = [(m, self.run(*place, "--method", m)) for m in [*BASELINES, "sorted"]]
            runs += [("auto", self.run(*place, "--seed", seed)) for seed in [1, 2, 3]]
            if with_peer:
                start = self.save("start", plan_of(dict(runs)["largest-first"]))
                peer = Path(__file__).with_name("peer.py")
                runs.append(("Rebalancer", measured(sys.executable, peer, seen, bins, start)))
            for method, run in runs:
                cost = avoidable(plan_of(run), case.later, case.capacity)
                records.append((case.trace, str(number), method, cost, run.seconds))
        table = pd.DataFrame(records, columns=["trace", "case", "method", "cost", "seconds"])
        means = table.pivot_table("cost", "trace", "method", sort=False)
        ratios = (means + NEGLIGIBLE).div(means[BASELINES].min(axis=1) + NEGLIGIBLE, axis=0)
        heading("trace", "best baseline's avoidable overflow", *ratios.columns)
        for name, best in zip(ratios.index, means[BASELINES].min(axis=1), strict=True):
            row(name, f"{best:.3f}%", *(f"{ratio:.2f}" for ratio in ratios.loc[name].to_numpy()))
        row("geometric mean", "", *(f"{x:.3f}" for x in np.exp(np.log(ratios.to_numpy()).mean(0))))
        seconds = table.groupby("method", sort=False)["seconds"].mean()
        row("mean time", "", *(f"{seconds[method]:.2f} s" for method in ratios.columns))
        each = table.pivot_table("cost", "case", "method")
        lost = (each["auto"] > each[BASELINES].min(axis=1) + NEGLIGIBLE).sum()
        print(f"\nIn {lost} of {len(each)} cases some baseline beat auto by over 0.01 points.")

    def peer(self) -> None:
        self.unseen(with_peer=True)

    def joint(self) -> None:
        heading("trace", "planned for CPU", "planned for memory", "planned for both")
        for name, split, end, bins, headroom in [
            ("google", 1440, 2880, 8, 1.05),
            ("bitbrains", WEEK, 2 * WEEK, 12, 1.3),
        ]:
            tables = {r: trace(self.data, f"{name}-{r}") for r in ["cpu", "mem"]}
            seen = {r: table.iloc[:split].dropna(axis=1, thresh=2) for r, table in tables.items()}
            supply = pd.DataFrame({r: capacities(seen[r], bins, headroom) for r in seen})
            costs = []
            for resources in [["cpu"], ["mem"], ["cpu", "mem"]]:
                demand = [f"{r}={self.save(r, seen[r])}" for r in resources]
                flags = ["--bins", self.save("bins", supply[resources])]
                plan = plan_of(self.run("place", *demand, *flags))
                costs.append(
                    sum(avoidable(plan, tables[r].iloc[split:end], supply[r]) for r in seen)
                )
            row(name, *(f"{cost:.2f}%" for cost in costs))

    def rebalance(self) -> None:
        table = trace(self.data, "bitbrains-cpu")
        table = table[table.iloc[:WEEK].dropna(axis=1, thresh=2).columns]
        weeks = [table.iloc[at * WEEK : (at + 1) * WEEK] for at in range(4)]
        capacity = capacities(weeks[0], 24, 1.3)
        bins = ["--bins", self.save("bins", capacity)]
        first = self.save("week", weeks[0])
        never = plan_of(self.run("place", first, *bins, "--method=balanced-mean"))
        moved = fresh = never
        costs = ["unseen: never moving", "rebalancing", "replanning"]
        heading("week", "moves: rebalancing", "replanning", "share of seen gain", *costs)
        for at, week in enumerate(weeks[:-1]):
            seen = self.save("week", week)
            limit = ["--current", self.save("current", moved), "--max-moves", len(never) // 10]
            plans = [moved, fresh]
            moved = plan_of(self.run("rebalance", seen, *bins, *limit))
            fresh = plan_of(self.run("place", seen, *bins))
            counts = (moved != plans[0]).sum(), (fresh != plans[1]).sum()
            before, ours, best = (avoidable(p, week, capacity) for p in [plans[0], moved, fresh])
            later = (f"{avoidable(p, weeks[at + 1], capacity):.2f}%" for p in [never, moved, fresh])
            row(at + 1, *counts, f"{(before - ours) / (before - best):.0%}", *later)


def main() -> None:
    arguments = parser(__doc__, ["unseen", "peer", "joint", "rebalance"])
    arguments.add_argument("data", type=Path, help="the folder of traces")
    arguments.set_defaults(only=["peer", "joint", "rebalance"])
    chosen = arguments.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen.only:
            getattr(Bench(chosen.binary, chosen.data, Path(folder)), name)()


if __name__ == "__main__":
    main()
