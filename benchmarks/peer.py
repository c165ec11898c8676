"""Plans with Meta's Rebalancer, which needs Python 3.12 or later.

    python benchmarks/peer.py HISTORY BINS START

Each of up to 288 slots is a dimension with a capacity goal, so that the goals add up to overflow.
It searches moves and swaps from the plan START for five seconds, and prints `service,bin`.
"""

import math
import sys

import pandas as pd
from rebalancer import ProblemSolver


def main() -> None:
    history, bins, start = (pd.read_csv(path, index_col=0) for path in sys.argv[1:])
    solver = ProblemSolver(service_name="stochpack", service_scope="benchmark")
    solver.set_log_level("ERR")
    solver.set_object_name("service")
    solver.set_container_name("bin")
    solver.set_assignment({name: list(start.index[start["bin"] == name]) for name in bins.index})
    filled = history.fillna(history.mean())
    for slot in range(0, len(filled), math.ceil(len(filled) / 288)):
        name = f"slot{slot}"
        solver.add_object_dimension(name, filled.iloc[slot].to_dict())
        solver.add_container_dimension(name, bins["capacity"].to_dict())
        solver.add_goal({"capacitySpec": {"name": name, "scope": "bin", "dimension": name}})
    kinds: list[dict[str, object]] = [{"singleMoveTypeSpec": {}}, {"swapMoveTypeSpec": {}}]
    solver.add_solver({"localSearchSolverSpec": {"moveTypeList": kinds, "solveTime": 5}})
    pd.Series(solver.solve()["assignment"], name="bin").to_csv(sys.stdout, index_label="service")


if __name__ == "__main__":
    main()
