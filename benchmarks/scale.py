"""The history model on a generated week of five-minute samples, beside `pandas.read_csv`.

python benchmarks/scale.py target/release/stochpack
python benchmarks/scale.py target/release/stochpack --only place --services 10000 100000
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import beside_pandas, heading, measured, parser, row

WEEK = 2016
BINS_PER_100 = 3
HEADROOM = 1.05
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
        times = pd.date_range("2024-01-01", periods=WEEK, freq="5min", tz="UTC")
        pd.DataFrame(week.round(2), times).add_prefix("vm").to_csv(file, index_label="time")
        totals.append(float(np.quantile(week.sum(axis=1), 0.95)))
    return totals[0]


def measure(binary: Path, services: int, parts: list[str], folder: Path) -> None:
    seen, unseen, plan, start = (folder / f"{n}.csv" for n in ["seen", "next", "plan", "start"])
    count = max(2, services * BINS_PER_100 // 100)
    busy = write_weeks(services, [seen, unseen] if "next-week" in parts else [seen])
    capacity = f"{HEADROOM * busy / count:.1f}"
    bins = f"--bins={count}x{capacity}"
    measured(binary, "place", seen, bins, "--method=mean-sd", "--output", start)
    commands: dict[str, list[object]] = {
        "place": ["place", seen, bins],
        "rebalance": ["rebalance", seen, bins, "--current", start],
        "hourly": ["rebalance", seen, bins, "--current", start, "--every=1h"],
        "size": ["size", seen, "--capacity", capacity, "--risk=1%"],
    }
    for name in filter(parts.__contains__, commands):
        run, pandas = beside_pandas(seen, binary, *commands[name], "--output", plan)
        times = f"{run.seconds:.2f} s", f"{run.seconds / pandas:.1f}"
        row(name, f"{services:,} on {count:,}", *times, f"{run.megabytes:.0f} MB")

    def next_week(method: str) -> float:
        measured(binary, "place", seen, bins, "--method", method, "--output", plan)
        replay = measured(binary, "evaluate", unseen, bins, "--plan", plan, "--format=json")
        return float(replay.json()["cost"])

    if "next-week" in parts:
        ratio = next_week("auto") / min(map(next_week, BASELINES))
        row("next week's overflow against the best baseline", "", f"{ratio:.2f}", "", "")


def main() -> None:
    arguments = parser(__doc__, ["place", "rebalance", "hourly", "size", "next-week"])
    arguments.add_argument("--services", type=int, nargs="+", default=[500, 10_000])
    chosen = arguments.parse_args()
    heading("command", "services on bins", "time", "× pandas", "peak memory")
    with tempfile.TemporaryDirectory() as folder:
        for services in chosen.services:
            measure(chosen.binary, services, chosen.only, Path(folder))


if __name__ == "__main__":
    main()
