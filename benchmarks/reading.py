"""Times `stochpack fit` beside `pandas.read_csv` on generated files, and measures its memory.

python benchmarks/reading.py target/release/stochpack
"""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from harness import beside_pandas, heading, parser, row

START = datetime(2025, 1, 6, tzinfo=UTC)
WEEK = 2016  # five-minute slots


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
    Case("long, by time", long, 1_500, WEEK),
    Case("long, by service", long_by_service, 1_500, WEEK),
    Case("summary", summary, 1_000_000, 0),
]


def measure(case: Case, binary: Path, file: Path) -> None:
    with file.open("w") as out:
        out.writelines(line + "\n" for line in case.lines(case.services))
    run, pandas = beside_pandas(file, binary, "fit", file, runs=5)
    if f"Services   {case.services}\n" not in run.output:
        raise SystemExit(f"{file} was misread:\n{run.output}")
    what = f"{case.name}, {case.services:,} services", f"{file.stat().st_size / 1e6:.0f} MB"
    times = f"{run.seconds:.2f} s", f"{pandas:.2f} s", f"{run.seconds / pandas:.2f}"
    allowed = case.allowed_megabytes()
    row(*what, *times, f"{run.megabytes:.0f} MB", f"{allowed:.0f} MB" if allowed else "")


def main() -> None:
    binary = parser(__doc__).parse_args().binary
    heading("file", "size", "stochpack", "pandas", "ratio", "peak memory", "2 × matrix + 50 MB")
    with tempfile.TemporaryDirectory() as folder:
        for case in CASES:
            measure(case, binary, Path(folder, "input.csv"))


if __name__ == "__main__":
    main()
