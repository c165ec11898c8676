"""Runs stochpack and pandas as the benchmarks need them, and prints Markdown tables."""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

READ_WITH_PANDAS = """
import sys, time, pandas
started = time.perf_counter()
pandas.read_csv(sys.argv[1])
print(time.perf_counter() - started)
"""


@dataclass(frozen=True)
class Run:
    output: str
    seconds: float
    megabytes: float

    def json(self) -> Any:
        return json.loads(self.output)


def measured(*words: object) -> Run:
    """A whole process, with its wall time and its peak memory. Needs GNU time."""
    command = ["time", "--format=%M", *map(str, words)]
    started = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - started
    if done.returncode:
        raise SystemExit(f"{' '.join(command[2:])} failed:\n{done.stderr}")
    return Run(done.stdout, seconds, int(done.stderr.split()[-1]) * 1024 / 1e6)


def pandas_seconds(file: Path) -> float:
    """The time of the call to `read_csv` alone, in a fresh process."""
    return float(subprocess.check_output([sys.executable, "-c", READ_WITH_PANDAS, str(file)]))


def beside_pandas(file: Path, *words: object, runs: int = 3) -> tuple[Run, float]:
    """The fastest run of a command and of pandas on its input, taken in turns."""
    pairs = [(measured(*words), pandas_seconds(file)) for _ in range(runs)]
    return min((run for run, _ in pairs), key=lambda run: run.seconds), min(s for _, s in pairs)


def parser(description: str | None, parts: Iterable[str] = ()) -> argparse.ArgumentParser:
    style = argparse.RawDescriptionHelpFormatter
    arguments = argparse.ArgumentParser(description=description, formatter_class=style)
    arguments.add_argument("binary", type=Path, help="a release build of stochpack")
    if choices := list(parts):
        arguments.add_argument("--only", choices=choices, nargs="+", default=choices)
    return arguments


def heading(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
