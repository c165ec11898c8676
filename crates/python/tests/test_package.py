"""The installed package, against the command line that STOCHPACK names."""

import _thread
import doctest
import json
import os
import re
import subprocess
import threading
from datetime import timedelta
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import polars as pl
import pytest
import stochpack

ROOT = Path(__file__).parents[3]
COMMAND = Path(os.environ.get("STOCHPACK", ROOT / "target/debug/stochpack")).absolute()
FILES = {"cpu": "examples/usage-cpu.csv", "mem": "examples/usage-mem.csv"}
HOSTS, CURRENT, RULES = (f"examples/{name}.csv" for name in ["hosts", "current", "rules"])
pytestmark = pytest.mark.filterwarnings("ignore::stochpack.StochpackWarning")


@pytest.fixture(autouse=True)
def at_root(monkeypatch):
    monkeypatch.chdir(ROOT)


def command_line(words):
    name, *flags = words.split()
    demand = [f"{resource}={path}" for resource, path in FILES.items()]
    run = [COMMAND, name, *demand, *flags, "--format=json", "--effort=0.05"]
    return json.loads(subprocess.run(run, capture_output=True, check=True).stdout)


READERS = {
    "paths": Path,
    "pandas": pd.read_csv,
    "pandas with an index": lambda path: pd.read_csv(
        path, index_col=0, parse_dates="usage" in path
    ),
    "pandas nullable": lambda path: pd.read_csv(path).convert_dtypes(),
    "polars": lambda path: pl.read_csv(path, try_parse_dates=True),
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_results_equal_the_command_lines_and_fit_the_schema(read):
    demand = {resource: read(path) for resource, path in FILES.items()}
    bins, current, quick = read(HOSTS), read(CURRENT), {"effort": 0.05}
    results = {
        f"place --bins {HOSTS} --rules {RULES} --hard mem --weight cpu=2": stochpack.place(
            demand, bins, rules=read(RULES), hard="mem", weight={"cpu": 2}, **quick
        ),
        f"evaluate --bins {HOSTS} --plan {CURRENT} --objective any": stochpack.evaluate(
            demand, bins, current, objective="any", **quick
        ),
        f"backtest --bins {HOSTS} --train 7d --test 48": stochpack.backtest(
            demand, bins, train=timedelta(days=7), test=48, **quick
        ),
        f"rebalance --bins {HOSTS} --current {CURRENT} --drain host6": stochpack.rebalance(
            demand, bins, current, drain=["host6"], **quick
        ),
        "size --capacity 30,96 --risk 1% --growth 20%": stochpack.size(
            demand, capacity={"cpu": 30, "mem": 96}, risk=0.01, growth="20%", **quick
        ),
    }
    schema = json.loads((ROOT / "docs/schema.json").read_text())
    for words, result in results.items():
        assert result.to_dict() == command_line(words)
        own = schema["$defs"][type(result).__name__]
        jsonschema.validate(result.to_dict(), {**own, "$defs": schema["$defs"]})
        annotated = {name for kind in type(result).__mro__[:-1] for name in kind.__annotations__}
        assert annotated == set(result.to_dict())


def test_arrays_and_plain_frames_give_the_plan_of_the_file():
    usage = pd.read_csv(FILES["cpu"], index_col=0)
    expected = stochpack.place(FILES["cpu"], "6x28", effort=0.05)
    for demand, bins in [(usage.to_numpy(), [28] * 6), (usage.reset_index(drop=True), "6x28")]:
        plan = stochpack.place(demand, bins, effort=0.05)
        assert list(plan.placement.values()) == list(expected.placement.values())
    for form in [expected, expected.placement, expected.to_frame(), expected.to_frame("polars")]:
        assert stochpack.evaluate(usage, np.full(6, 28.0), form).cost == expected.cost


def test_names_stay_as_they_are(tmp_path):
    names = ["007", "NA", "</script>", '"a,b"']
    summary = pd.DataFrame({"mean": [1, 2, 3, 4], "variance": 1.0}, index=names)
    plan = stochpack.place(summary, {"x": 6, "y": 6})
    assert list(plan.to_frame().service) == names
    assert "Expected overflow" in repr(plan)
    assert list(plan.bins_frame().bin) == ["x", "y"]
    report = plan.report(tmp_path / "plan.html")
    assert [path.read_text() for path in tmp_path.iterdir()] == [report.html]
    assert report._repr_html_().count("<") == 2


def test_failures_are_ordinary_exceptions():
    summary = pd.DataFrame({"service": ["a", "b"], "mean": [1, -2], "variance": 0})
    with pytest.raises(ValueError, match="negative"):
        stochpack.place(summary, "2x5")
    with pytest.raises(stochpack.InputError, match="choose from 'overflow'"):
        stochpack.place(FILES["cpu"], "2x5", objective="least")
    with pytest.raises(stochpack.UnmetError, match="impossible"):
        stochpack.size(FILES["cpu"], capacity=5, risk="1%")
    with pytest.raises(TypeError, match="output"):
        stochpack.place(FILES["cpu"], "2x5", output="plan.csv")
    with pytest.warns(stochpack.StochpackWarning, match="below total mean"):
        stochpack.place(FILES["cpu"], "2x50", method="p95")


def test_a_search_releases_the_gil_and_can_be_interrupted():
    # The timer's thread can run only while the search does not hold the GIL.
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        stochpack.place(FILES["cpu"], "6x28", effort=1e6)


def test_the_examples_in_the_docs_run():
    assert doctest.testmod(stochpack) == (0, 3)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})  # noqa: S102


@pytest.mark.parametrize("off", [False, 0, np.False_])
def test_a_switch_that_is_off_is_not_passed(off):
    ask = {"capacity": 30, "risk": 0.01, "effort": 0.05}
    assert stochpack.size(FILES["cpu"], as_seen=off, **ask).margin
    assert not stochpack.size(FILES["cpu"], as_seen=np.True_, **ask).margin


def test_an_hourly_run_and_its_replay():
    result = stochpack.rebalance(FILES, HOSTS, CURRENT, every=timedelta(hours=1))
    assert result.forecast["horizon"] == 3600 and len(result.moves_frame()) > 0
    assert stochpack.rebalance(FILES, HOSTS, result, every="1h").moves == []
    replay = stochpack.backtest(FILES, HOSTS, every="4h", train="13d", current=CURRENT)
    assert list(replay.to_frame()["operator"]) == ["never", "reactive", "low", "normal", "high"]
