"""The history model on a generated week of five-minute samples, beside `pandas.read_csv`.

python benchmarks/scale.py target/release/stochpack
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import beside_pandas, heading, measured, parser, row

WEEK = 2016
BASELINES = ["balanced-mean", "largest-first", "p95", "mean-sd"]


def write_weeks(services: int, files: list[Path]) -> float:
    """Log-normal sizes, daily rhythms, noise, and 40 groups that burst together.

    Returns the 95th percentile of the first week's total demand.
    """
    draw = np.random.default_rng(1)
    size, swing = draw.lognormal(2, 0.8, services), draw.uniform(0, 0.7, services)
    phase, group = draw.normal(0, 1, services), draw.integers(0, 40, services)
    rhythm = 1 + swing * np.sin(np.arange(WEEK)[:, None] * 2 * np.pi / 288 + phase)
    totals = []
    for file in files:
        bursts = 1 + 1.5 * (draw.random((WEEK // 12, 40)) < 0.03).repeat(12, axis=0)
        week = size * rhythm * bursts[:, group] * draw.lognormal(0, 0.2, (WEEK, services))
        pd.DataFrame(week.round(2)).add_prefix("vm").to_csv(file, index_label="slot")
        totals.append(float(np.quantile(week.sum(axis=1), 0.95)))
    return totals[0]


def main() -> None:
    binary = parser(__doc__).parse_args().binary
    columns = ["time", "pandas", "ratio", "peak memory"]
    heading("services × bins", *columns, "overflow against the best baseline, seen", "next week")
    with tempfile.TemporaryDirectory() as folder:
        seen, unseen, plan = (Path(folder, name) for name in ["seen.csv", "next.csv", "plan.csv"])
        for services, count in [(1000, 30), (10_000, 300)]:
            bins = f"--bins={count}x{1.05 * write_weeks(services, [seen, unseen]) / count:.1f}"
            place = [binary, "place", seen, bins, "--output", plan]
            run, pandas = beside_pandas(seen, *place)
            costs = []
            for method in ["auto", *BASELINES]:
                measured(*place, "--method", method)
                flags = [bins, "--plan", plan, "--format=json"]
                weeks = (measured(binary, "evaluate", week, *flags) for week in [seen, unseen])
                costs.append([week.json()["cost"] for week in weeks])
            ratios = (f"{ratio:.2f}" for ratio in costs[0] / np.min(costs[1:], axis=0))
            times = f"{run.seconds:.2f} s", f"{pandas:.2f} s", f"{run.seconds / pandas:.1f}"
            row(f"{services:,} × {count}", *times, f"{run.megabytes:.0f} MB", *ratios)


if __name__ == "__main__":
    main()
