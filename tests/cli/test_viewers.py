"""`fblsec ui`, with the real servers and a real browser.

With FBLSEC_SCREENSHOTS set to a folder, the manual's screenshots are written there.
"""

import os
import shutil
import signal
import socket
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest
import requests
from playwright.sync_api import expect, sync_playwright

from fblsec.evaluation.metric_names import RATE
from fblsec.store.viewer_links import run_link
from tests.workplace import Workplace, finish, kill

BROWSER = os.environ.get("FBLSEC_BROWSER") or next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
# The browser resolves no name, so nothing that it or a page tries can leave this machine.
OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-proxy-server",
    "--enable-unsafe-swiftshader",
]
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def filled(tmp_path_factory, empty_store):
    place = Workplace(tmp_path_factory.mktemp("viewers"))
    shutil.copytree(empty_store, place.folder / "mlruns")
    sweep = ["run", "-m", "algorithm=gpi,direct,rzf", "draws=100", "resume=true"]
    sweep.append("algorithm.phase2=exact")
    place.ok(*sweep, "system.power_dbm=0,20")
    place.ok(*sweep, "system.power_dbm=0,10,20", "label=power")
    search = ["run", "search=pareto", "search.trials=100", "search.gap=false"]
    place.ok(*search, "search.name=the front", "draws=16")
    for seed in (1, 2):
        place.ok(*search, "algorithm=rzf", "search.sampler=random", "draws=2", f"seed={seed}")
    return place


def start_ui(place, *options):
    process = place.start("ui", *options)
    return process, [process.stdout.readline().partition(":")[2].strip() for _ in range(3)]


@pytest.fixture(scope="module")
def links(filled):
    process, found = start_ui(filled, "--port", 0, "--dashboard-port", 0)
    yield found
    kill(process)


@pytest.fixture
def page():
    if not BROWSER:
        pytest.skip("no Chromium on the PATH; install it, or name a browser in FBLSEC_BROWSER")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE)
        page = browser.new_page(viewport={"width": 1600, "height": 900})
        page.set_default_timeout(60_000)
        # As for a user who has closed MLflow's chat assistant, which opens on the first visit.
        page.add_init_script('localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] = true')
        yield page
        browser.close()


def screenshot(page, name):
    if folder := os.environ.get("FBLSEC_SCREENSHOTS"):
        page.wait_for_timeout(2000)
        page.screenshot(path=Path(folder, f"{name}.png"))


def test_busy_ports_loopback_and_ctrl_c(filled):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        process, found = start_ui(filled, "--port", port, "--dashboard-port", port)
        try:
            assert [requests.get(link, timeout=60).ok for link in found] == [True] * 3
            family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
            listening = {
                c.laddr for p in family for c in p.net_connections() if c.status == "LISTEN"
            }
            assert listening == {("127.0.0.1", urlsplit(link).port) for link in found}
            assert len({port, *(address.port for address in listening)}) == 3
            process.send_signal(signal.SIGINT)
            ended = finish(process, 60)
        finally:
            kill(process)
    assert (ended.code, ended.err) == (0, "")
    assert not [p for p in family if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]


def cell(page, run, column):
    row = page.locator(f'.ag-center-cols-container [row-id="{run.info.run_id}"]')
    return row.locator(f'[col-id="{column}"]')


def expect_to_read(page, run):
    for column, text in (
        ("params.`system.power_dbm`", run.data.params["system.power_dbm"]),
        (f"metrics.`{RATE}`", repr(run.data.metrics[RATE])),
        ("tags.`error`", f"{run.data.metrics['max_error_probability']:.2e}"),
        ("tags.`leakage`", f"{run.data.metrics['max_information_leakage']:.2e}"),
    ):
        expect(cell(page, run, column)).to_have_text(text)
        expect(cell(page, run, column)).to_be_in_viewport(ratio=0.99)


def test_the_printed_link_shows_rates_and_swept_values_with_no_click(page, links, filled):
    jobs, trials = filled.runs("run"), filled.runs("trial")
    assert (len(jobs), len(trials)) == (9, 300)
    assert trials[0].info.start_time > jobs[-1].info.start_time
    page.goto(links[0])
    for run in jobs:
        expect_to_read(page, run)
    page.set_viewport_size({"width": 2100, "height": 800})
    screenshot(page, "mlflow-runs")

    page.get_by_role("link", name=jobs[0].info.run_name).click()
    expect(page.get_by_text("About this run")).to_be_visible()
    page.goto(links[0])
    expect_to_read(page, jobs[0])


def test_a_resumed_sweep_shows_its_figure_table_jobs_and_charts(page, links, filled):
    jobs, sweep = filled.runs("run"), filled.runs("sweep")[-1]
    page.goto(links[0])
    page.get_by_role("link", name="power", exact=True).click()
    page.set_viewport_size({"width": 1600, "height": 1000})
    page.get_by_text("Show more").click()
    figure = page.locator("img[src*='figure.png']")
    expect(figure).to_have_js_property("complete", True)
    assert figure.evaluate("image => image.naturalWidth") > 300
    for run in jobs:
        expect(page.get_by_text(f"{run.data.metrics[RATE]:.2f} \u00b1").first).to_be_visible()
    screenshot(page, "mlflow-sweep")

    assert sweep.info.run_id in links[2]
    assert links[2].endswith(page.get_by_role("link", name="with charts").get_attribute("href"))
    page.goto(links[2])
    expect(page.get_by_text("10 matching runs")).to_be_visible()
    for run in jobs:
        expect_to_read(page, run)

    page.set_viewport_size({"width": 1600, "height": 1150})
    page.goto("about:blank")
    page.goto(f"{links[2]}&compareRunsMode=CHART")
    expect(page.get_by_text(f"system.power_dbm vs. {RATE}")).to_be_visible()
    plots = page.locator(".js-plotly-plot")
    expect(plots.first.locator(".scatterlayer .point")).to_have_count(9)
    expect(plots.nth(3).locator(".js-line").first).to_be_attached()
    ends = {line["name"]: line["x"][-1] for line in plots.nth(3).evaluate("plot => plot.data")}
    assert sorted(name.split()[0] for name, step in ends.items() if step > 15) == ["direct"] * 3
    assert len(ends) == 6
    expect(plots).to_have_count(4)  # MLflow's own, with the rates that do not compare, are folded
    screenshot(page, "mlflow-charts")


def test_the_dashboard_shows_the_front(page, links, filled):
    page.goto(links[1])
    page.get_by_text("the front").first.click()
    card = page.locator(".MuiCard-root").filter(has_text="Pareto Front")
    expect(card).to_contain_text("log10_max_error_probability")
    expect(card.locator(".scatterlayer .point")).to_have_count(100)
    screenshot(page, "dashboard-pareto")


def test_a_trial_and_its_run_link_to_each_other_on_the_ports_in_use(page, links, filled):
    run = filled.runs("trial")[3]
    address = run_link(links[0].partition("/#")[0], run.info.experiment_id, run.info.run_id)
    page.goto(address)
    there = page.get_by_role("link", name="This trial in the Optuna").get_attribute("href")
    assert there.startswith(links[1])
    page.goto(there)
    expect(page.get_by_text("Trial 3 (trial_id=")).to_be_visible()
    expect(page.get_by_role("link", name="run in MLflow")).to_have_attribute("href", address)


def test_the_3d_front_draws_with_no_network(page, filled):
    requested = []
    page.on("request", lambda request: requested.append(urlsplit(request.url).scheme))
    page.goto(next((filled.folder / "outputs").rglob("front_3d.html")).as_uri())
    expect(page.locator(".gl-container canvas")).to_be_visible()
    expect(page.locator(".legend")).to_contain_text("Knee")
    assert set(requested) <= {"file", "data", "blob"}
