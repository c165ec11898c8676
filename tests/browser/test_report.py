"""Opens reports in headless Chromium, written by the command line that STOCHPACK names."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[2]
COMMAND = Path(os.environ.get("STOCHPACK", ROOT / "target/debug/stochpack")).absolute()
HOSTILE = "</script><img src=x onerror=alert(1)>"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "install Chromium, so that `chromium` is on the path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.mark.parametrize("width, scheme", [(1280, "light"), (375, "dark")])
@pytest.mark.parametrize(
    "words",
    [
        "place",
        "evaluate --plan current.csv --model normal",
        "backtest",
        "rebalance --current current.csv --drain host6",
        "rebalance --current current.csv --every 1h",
        "backtest --current current.csv --every 4h --train 13d",
        "size --risk 1%",
    ],
)
def test_a_report_works_offline_and_keeps_names_as_text(browser, tmp_path, words, width, scheme):
    for name in ["usage-cpu", "usage-mem", "hosts", "current"]:
        text = (ROOT / f"examples/{name}.csv").read_text()
        renamed = text.replace("db3", HOSTILE).replace("host2", "<b>host2</b>")
        (tmp_path / f"{name}.csv").write_text(renamed)
    inputs = ["cpu=usage-cpu.csv", "mem=usage-mem.csv", "--bins=hosts.csv", "--effort=0.05"]
    run = [COMMAND, *words.split(), *inputs, "--report=report.html"]
    subprocess.run(run, cwd=tmp_path, check=True, capture_output=True)

    page = browser.new_page(viewport={"width": width, "height": 800}, color_scheme=scheme)
    trouble, requests = [], []
    for event in ["console", "pageerror", "dialog"]:
        page.on(event, lambda detail: trouble.append(str(detail)))
    page.on("request", lambda request: requests.append(request.url))
    address = (tmp_path / "report.html").as_uri()
    page.goto(address)

    page.locator(".bin", has_text="<b>host2</b>").click()
    expect(page.locator("#detail h2")).to_have_text("Inside <b>host2</b>")
    # An hourly run draws each resource before and after the moves.
    expect(page.locator("#detail svg")).to_have_count(4 if words.endswith("--every 1h") else 2)
    expect(page.locator("#services tbody tr")).to_have_count(36)
    page.get_by_role("searchbox").fill("</SCRIPT")
    expect(page.locator("#services tbody td:first-child")).to_have_text([HOSTILE])

    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert (trouble, requests) == ([], [address])
