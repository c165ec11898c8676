"""The normal model on generated instances: quality, a general solver beside it, scale and sizing.

python benchmarks/normal.py target/release/stochpack
"""

import math
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from harness import Run, beside_pandas, heading, measured, parser, row


@dataclass(frozen=True)
class Instance:
    """`paper` is the paper's mixture, with equal means; `skewed` has log-normal means."""

    family: str
    services: int
    bins: int
    shape: str
    headroom: float

    def __str__(self) -> str:
        return f"{self.family}, {self.services:,} on {self.bins:,} {self.shape}, ×{self.headroom}"

    def write(self, folder: Path, seed: int = 1) -> tuple[Path, Path]:
        draw = np.random.default_rng(seed)
        if self.family == "paper":
            mean = np.full(self.services, 500.0)
            ranges = np.array([(0, 0.1), (0, 0.1), (0.1, 0.5), (0.5, 0.9)])
            relative = draw.uniform(*ranges[draw.permutation(self.services) % 4].T)
        else:
            uncapped = draw.lognormal(3, 1, self.services)
            mean = uncapped.clip(max=uncapped.sum() / self.bins / 2)
            relative = draw.uniform(0.03, 0.6, self.services)
        sizes = np.resize([1.0, 2.0, 4.0] if self.shape == "mixed" else [1.0], self.bins)
        capacity = sizes * self.headroom * mean.sum() / sizes.sum()
        files = folder / "services.csv", folder / "bins.csv"
        summary = pd.DataFrame({"mean": mean, "variance": (mean * relative) ** 2})
        summary.rename(index="s{}".format).to_csv(files[0], index_label="service")
        supply = pd.DataFrame({"capacity": capacity})
        supply.rename(index="b{}".format).to_csv(files[1], index_label="bin")
        return files


INSTANCES = [
    Instance("paper", 100, 4, "equal", 1.1),
    Instance("paper", 1000, 50, "equal", 1.15),
    Instance("skewed", 200, 20, "equal", 1.25),
    Instance("skewed", 1000, 50, "mixed", 1.2),
    Instance("skewed", 10_000, 200, "equal", 1.12),
]


def place(binary: Path, files: tuple[Path, Path], *flags: object) -> Run:
    return measured(binary, "place", files[0], "--bins", files[1], "--format=json", *flags)


def quality(binary: Path, folder: Path) -> None:
    costs = ["balanced-mean", "sorted", "auto", "auto, worst of 10 seeds"]
    heading("instance", *costs, "lower bound", "fractional optimum")
    for instance in INSTANCES:
        files = instance.write(folder)
        plans = [place(binary, files, "--seed", seed).json() for seed in range(1, 11)]
        paper, auto = place(binary, files, "--method=sorted").json(), plans[0]
        figures = [auto["balanced_mean_cost"], paper["cost"], auto["cost"]]
        figures += [max(p["cost"] for p in plans), auto["lower_bound"], auto["fractional_optimum"]]
        row(instance, *(f"{figure:.5g}" for figure in figures))


def solve_with_scip(files: tuple[Path, Path], start: dict[str, str], seconds: float) -> pd.Series:
    """A mixed-integer linear programme, begun from the plan `start`.

    A bin's overflow is convex and homogeneous in its spare capacity and deviation, so tangent
    planes model it closely. The root of its variance is replaced by the tangent at `start`.
    With the exact root, or as a cone, SCIP hardly improves on the start in this time.
    """
    from pyscipopt import Model, quicksum

    services, bins = (pd.read_csv(file, index_col=0) for file in files)
    unit = bins["capacity"].mean() / 100
    mean, variance = (services["mean"] / unit).to_dict(), (services["variance"] / unit**2).to_dict()
    normal = NormalDist()
    planes = [(normal.pdf(z), normal.cdf(-z)) for z in np.arange(-2, 4.5, 0.1).tolist()]
    model = Model()
    model.hideOutput()
    model.setParam("limits/time", seconds)
    on = {(i, j): model.addVar(vtype="B") for i in mean for j in bins.index}
    known: list[tuple[Any, float]] = [(x, start[str(i)] == j) for (i, j), x in on.items()]
    for i in mean:
        model.addCons(quicksum(on[i, j] for j in bins.index) == 1)
    for j, capacity in (bins["capacity"] / unit).items():
        spare, deviation, overflow = model.addVar(lb=None), model.addVar(), model.addVar(obj=1)
        model.addCons(spare == capacity - quicksum(mean[i] * on[i, j] for i in mean))
        for density, tail in planes:
            model.addCons(overflow >= density * deviation - tail * spare)
        held = [i for i in mean if start[str(i)] == j]
        left = capacity - sum(mean[i] for i in held)
        spread = math.sqrt(sum(variance[i] for i in held))
        summed = quicksum(variance[i] * on[i, j] for i in mean)
        model.addCons(deviation >= (spread + summed / spread) / 2)
        cost = max(0.0, *(density * spread - tail * left for density, tail in planes))
        known += [(spare, left), (deviation, spread), (overflow, cost)]
    solution = model.createSol()
    for variable, value in known:
        model.setSolVal(solution, variable, float(value))
    model.addSol(solution)
    model.optimize()
    return pd.Series({i: j for (i, j), x in on.items() if model.getVal(x) > 0.5}, name="bin")


def solver(binary: Path, folder: Path) -> None:
    heading("instance", "auto", "its time", "SCIP", "its time", "ratio of times")
    for instance in INSTANCES[:4]:
        files, plan = instance.write(folder), folder / "scip.csv"
        ours = min((place(binary, files) for _ in range(3)), key=lambda run: run.seconds)
        start = place(binary, files, "--method=sorted").json()["placement"]
        began = time.perf_counter()
        for times_ours in [60, 20, 20]:  # Each round takes its tangents at the last one's plan.
            start = solve_with_scip(files, start, times_ours * ours.seconds).to_dict()
        pd.Series(start, name="bin").to_csv(plan, index_label="service")
        seconds = time.perf_counter() - began
        flags = ["--bins", files[1], "--plan", plan, "--format=json"]
        theirs = measured(binary, "evaluate", files[0], *flags).json()["cost"]
        costs = f"{ours.json()['cost']:.5g}", f"{theirs:.5g}"
        times = f"{ours.seconds:.2f} s", f"{seconds:.0f} s"
        row(instance, costs[0], times[0], costs[1], times[1], f"1/{seconds / ours.seconds:.0f}")


def million(binary: Path, folder: Path) -> None:
    heading("method", "above the fractional optimum", "time", "pandas", "ratio", "peak memory")
    services, bins = Instance("skewed", 1_000_000, 1000, "mixed", 1.02).write(folder)
    for method in ["sorted", "auto"]:
        flags = ["--bins", bins, "--method", method, "--format=json"]
        run, pandas = beside_pandas(services, binary, "place", services, *flags)
        plan = run.json()
        above = f"{plan['cost'] / plan['fractional_optimum'] - 1:.2%}"
        times = f"{run.seconds:.2f} s", f"{pandas:.2f} s", f"{run.seconds / pandas:.1f}"
        row(method, above, *times, f"{run.megabytes:.0f} MB")


def sizing(binary: Path, folder: Path) -> None:
    heading("instance", "risk", "bins", "lower bound", "for each p95", "for each peak")
    for family, risks in [("skewed", [0.01, 0.003]), ("paper", [0.01, 0.001])]:
        services, bins = Instance(family, 1000, 80, "equal", 1.3).write(folder)
        capacity = pd.read_csv(bins)["capacity"][0]
        for risk in risks:
            flags = ["--capacity", capacity, "--risk", risk, "--format=json"]
            answer = measured(binary, "size", services, *flags).json()
            peak, p95 = (other["bin_count"] for other in answer["alternatives"])
            counts = answer["bin_count"], answer["bin_count_lower_bound"], p95, peak
            row(f"{family}, 1,000", risk, *counts)


def main() -> None:
    parts = {part.__name__: part for part in [quality, solver, million, sizing]}
    arguments = parser(__doc__, parts).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only:
            parts[name](arguments.binary, Path(folder))


if __name__ == "__main__":
    main()
