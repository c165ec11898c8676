"""Times reading beside pandas on generated files, and measures its memory.

python benchmarks/reading.py target/release/stochpack [--only tables|rvtools]
"""

import importlib
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from harness import beside_pandas, heading, measured, parser, row

START = datetime(2025, 1, 6, tzinfo=UTC)
WEEK = 2016  # five-minute slots
VMS, HOSTS = 20_000, 500
READ_VINFO = """
import sys, time, pandas
started = time.perf_counter()
pandas.read_excel(sys.argv[1], sheet_name="vInfo")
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
    Case("wide", wide, 500, WEEK),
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


def write_rvtools(file: Path) -> None:
    """A workbook with about as many columns in each sheet as RVTools 4 writes."""
    book = importlib.import_module("openpyxl").Workbook(write_only=True)  # it ships no types

    def sheet(name: str, count: int, width: int, cells: Callable[[int], dict[str, object]]) -> None:
        own, others = book.create_sheet(name), range(width - len(cells(0)))
        own.append([*cells(0), *(f"Other {column}" for column in others)])
        for n in range(count):
            own.append(
                [*cells(n).values(), *(n * c if c % 2 else f"text {n % 50}" for c in others)]
            )

    def vm(n: int, **more: object) -> dict[str, object]:
        place = {"Cluster": "Prod", "Host": f"esx{n % HOSTS}"}
        return {"VM": f"vm{n}", "VM ID": f"vm-{n}", "Powerstate": "poweredOn", **place, **more}

    hardware = {"Cluster": "Prod", "Speed": 2400, "# CPU": 2, "# Cores": 64, "# Memory": 2**20}
    reach = ", ".join(f"esx{n}" for n in range(HOSTS))
    sheet("vInfo", VMS, 90, lambda n: vm(n, CPUs=4, Memory=8192))
    sheet("vCPU", VMS, 30, lambda n: vm(n, CPUs=4, Overall=n % 999))
    sheet("vMemory", VMS, 34, lambda n: vm(n, Consumed=4096))
    sheet("vDisk", 2 * VMS, 40, lambda n: vm(n // 2, Path=f"[store{n % 20}] vm{n}.vmdk"))
    sheet("vHost", HOSTS, 70, lambda n: {"Host": f"esx{n}", **hardware})
    sheet("vDatastore", 20, 30, lambda n: {"Name": f"store{n}", "Hosts": reach})
    book.save(file)


def measure_rvtools(binary: Path, folder: Path) -> None:
    file, cluster = folder / "rvtools.xlsx", folder / "cluster"
    write_rvtools(file)
    runs, pandas = [], []
    for _ in range(2):
        runs.append(measured(binary, "import", "vmware", file, "-o", cluster))
        shutil.rmtree(cluster)
        pandas.append(float(subprocess.check_output([sys.executable, "-c", READ_VINFO, file])))
    run = min(runs, key=lambda run: run.seconds)
    if f"VMs: {VMS}," not in run.output:
        raise SystemExit(f"{file} was misread:\n{run.output}")
    heading("workbook", "size", "import vmware", "pandas, vInfo alone", "ratio", "peak memory")
    times = f"{run.seconds:.1f} s", f"{min(pandas):.1f} s", f"{run.seconds / min(pandas):.2f}"
    row(f"{VMS:,} VMs", f"{file.stat().st_size / 1e6:.0f} MB", *times, f"{run.megabytes:.0f} MB")


def main() -> None:
    arguments = parser(__doc__, ["tables", "rvtools"]).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if "tables" in arguments.only:
            memory = "peak memory", "2 × matrix + 50 MB"
            heading("file", "size", "stochpack", "pandas", "ratio", *memory)
            for case in CASES:
                measure(case, arguments.binary, Path(folder, "input.csv"))
        if "rvtools" in arguments.only:
            measure_rvtools(arguments.binary, Path(folder))


if __name__ == "__main__":
    main()
