#!/usr/bin/env python3
"""Time `stochpack fit` beside `pandas.read_csv` on generated files, and measure its memory.

    python benchmarks/reading.py target/release/stochpack

Needs numpy, pandas and GNU time. Each tool reads each file several times, in turn, and the
fastest run counts. stochpack is timed as a whole process; for pandas only the call is timed.
Exits 1 if a history is read more slowly than by pandas, or in more memory than twice its f32
matrix plus 50 MB.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

START = datetime(2025, 1, 6, tzinfo=UTC)
WEEK = 2016  # five-minute slots
PANDAS = """
import sys, time, pandas
started = time.perf_counter()
pandas.read_csv(sys.argv[1])
print(time.perf_counter() - started)
"""


def samples(services: int) -> Iterator[tuple[str, list[str]]]:
    """A week of times, each with one four-digit sample for every service."""
    random = np.random.default_rng(1)
    level = random.lognormal(3, 1, services)
    for slot in range(WEEK):
        stamp = (START + timedelta(minutes=5 * slot)).strftime("%Y-%m-%dT%H:%M:%SZ")
        values = level * random.lognormal(0, 0.3, services)
        yield stamp, [f"{value:.4g}" for value in values.tolist()]


def wide(services: int) -> Iterator[str]:
    yield ",".join(["time", *(f"vm{i}" for i in range(services))])
    for stamp, values in samples(services):
        yield ",".join([stamp, *values])


def long(services: int) -> Iterator[str]:
    yield "time,service,value"
    for stamp, values in samples(services):
        yield from (f"{stamp},vm{i},{value}" for i, value in enumerate(values))


def long_by_service(services: int) -> Iterator[str]:
    """No row has the time of the row before it, so every time must be parsed."""
    yield "time,service,value"
    rows = list(samples(services))
    for i in range(services):
        yield from (f"{stamp},vm{i},{values[i]}" for stamp, values in rows)


def summary(services: int) -> Iterator[str]:
    yield "service,mean,variance"
    means = np.random.default_rng(1).lognormal(3, 1, services).tolist()
    yield from (f"s{i},{mean!r},{(mean / 3) ** 2!r}" for i, mean in enumerate(means))


@dataclass(frozen=True)
class Case:
    name: str
    lines: Callable[[int], Iterator[str]]
    services: int
    slots: int

    def allowed_megabytes(self) -> float | None:
        return 2 * 4 * self.services * self.slots / 1e6 + 50 if self.slots else None


CASES = [
    Case("wide", wide, 8_400, WEEK),
    Case("wide", wide, 10_000, WEEK),
    Case("long, by time", long, 1_500, WEEK),
    Case("long, by service", long_by_service, 1_500, WEEK),
    Case("summary", summary, 1_000_000, 0),
]


def run_stochpack(binary: Path, file: Path, services: int) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    command = ["time", "--format=%M", str(binary), "fit", str(file)]
    started = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    seconds = time.perf_counter() - started
    if f"Services   {services}\n" not in done.stdout:
        raise SystemExit(f"{file} was misread:\n{done.stdout}")
    return seconds, int(done.stderr.split()[-1]) * 1024 / 1e6


def run_pandas(file: Path) -> float:
    return float(subprocess.check_output([sys.executable, "-c", PANDAS, str(file)]))


def measure(case: Case, binary: Path, file: Path, runs: int) -> bool:
    """Print one row of the table, and say whether the case met its targets."""
    with file.open("w") as out:
        out.writelines(line + "\n" for line in case.lines(case.services))
    results = [(*run_stochpack(binary, file, case.services), run_pandas(file)) for _ in range(runs)]
    ours, theirs = min(run[0] for run in results), min(run[2] for run in results)
    peak, allowed = max(run[1] for run in results), case.allowed_megabytes()
    cells = [
        f"{case.name}, {case.services:,} services",
        f"{file.stat().st_size / 1e6:.0f} MB",
        f"{ours:.2f} s",
        f"{theirs:.2f} s",
        f"{ours / theirs:.2f}",
        f"{peak:.0f} MB",
        f"{allowed:.0f} MB" if allowed else "",
    ]
    print("|", " | ".join(cells), "|", flush=True)
    return allowed is None or (ours < theirs and peak <= allowed)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time stochpack fit beside pandas.read_csv.")
    parser.add_argument("binary", type=Path, help="a release build of stochpack")
    parser.add_argument("--runs", type=int, default=5, help="runs of each tool on each file")
    arguments = parser.parse_args()
    print("| file | size | stochpack | pandas | ratio | peak memory | 2 x matrix + 50 MB |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "input.csv")
        met = [measure(case, arguments.binary.resolve(), file, arguments.runs) for case in CASES]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
