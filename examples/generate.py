"""Write the generated example tables beside this file. None of it is measured data."""

import math
import random
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

HOURS = 14 * 24
START = datetime(2026, 3, 2, tzinfo=UTC)
# Name, count, cores, the hour of the daily peak, the daily swing, GiB of memory.
KINDS = [
    ("web", 10, 3.0, 14, 0.7, 6.0),
    ("api", 8, 4.0, 11, 0.5, 8.0),
    ("batch", 8, 3.5, 2, 0.9, 10.0),
    ("db", 4, 5.0, 13, 0.3, 24.0),
    ("cache", 6, 1.5, 15, 0.1, 14.0),
]


def write(name: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    lines = (",".join(map(str, row)) + "\n" for row in [header, *rows])
    Path(__file__).with_name(name).write_text("".join(lines))


def main() -> None:
    draw = random.Random(7)
    summaries = []
    for number in range(1, 25):
        mean = draw.uniform(8, 32)
        spread = draw.choice([0.05, 0.1, 0.3, 0.6])
        summaries.append((f"tenant{number}", round(mean, 1), round(mean * spread, 1)))
    write("services.csv", ["service", "mean", "stddev"], summaries)

    cpu: dict[str, list[float]] = {}
    mem: dict[str, list[float]] = {}
    for kind, count, cores, peak, swing, gibibytes in KINDS:
        for number in range(1, count + 1):
            size = draw.lognormvariate(0, 0.3)
            days = (math.cos(math.tau * (hour - peak) / 24) for hour in range(HOURS))
            busy = [(1 + swing * day) * draw.lognormvariate(0, 0.2) for day in days]
            cpu[f"{kind}{number}"] = [round(size * cores * x, 1) for x in busy]
            mem[f"{kind}{number}"] = [round(size * gibibytes * (0.9 + 0.1 * x), 1) for x in busy]
    times = [f"{START + timedelta(hours=hour):%Y-%m-%dT%H:%M:%SZ}" for hour in range(HOURS)]
    for name, usage in [("usage-cpu.csv", cpu), ("usage-mem.csv", mem)]:
        write(name, ["time", *usage], zip(times, *usage.values(), strict=True))

    hosts = [(f"host{number}", 30, 96, f"rack{1 + number // 4}") for number in range(1, 7)]
    write("hosts.csv", ["bin", "cpu", "mem", "zone"], hosts)
    current = [(name, f"host{1 + at % 6}") for at, name in enumerate(draw.sample(list(cpu), 36))]
    write("current.csv", ["service", "bin"], sorted(current))
    rules = [(f"db{number}", "", "databases", "", 5) for number in range(1, 5)]
    rules += [(f"api{number}", "", "", "api", 1) for number in range(1, 9)]
    rules += [("cache1", "host1", "", "", 1)]
    write("rules.csv", ["service", "pin", "apart", "spread", "move_cost"], rules)


if __name__ == "__main__":
    main()
