"""`fblsec ui`, with the real servers and a real browser.

With FBLSEC_SCREENSHOTS set to a folder, the manual's screenshots are written there.
"""

import os
import re
import shutil
import signal
import socket
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest
import requests
from playwright.sync_api import expect, sync_playwright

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
    place.ok("run", "-m", "csi=perfect,partial", "draws=200")
    place.ok("run", "search=pareto", "search.name=front", "search.trials=40", "draws=50")
    return place


def start_ui(place, *options):
    process = place.start("ui", *options)
    return process, [process.stdout.readline().partition(":")[2].strip() for _ in range(2)]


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
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.set_default_timeout(60_000)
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
            assert [requests.get(link, timeout=60).ok for link in found] == [True, True]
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


def test_mlflow_compares_two_runs_and_shows_a_convergence_curve(page, links, filled):
    runs = filled.runs("run")
    page.goto(links[0])
    page.add_locator_handler(
        page.get_by_role("button", name="Close", exact=True), lambda b: b.click()
    )
    page.get_by_role("row").filter(has_text="sweep of csi").get_by_role("button").first.click()
    for run in runs:
        page.get_by_role("row").filter(has_text=run.info.run_name).get_by_role(
            "checkbox"
        ).first.check()
    page.get_by_role("button", name="Compare", exact=True).click()
    expect(page.get_by_text("Comparing 2 Runs")).to_be_visible()
    page.get_by_role("link", name="convergence/inner/log2_lambda").click()
    lines = page.locator(".scatterlayer .trace .js-line")
    expect(lines.first).to_be_attached()
    for run in runs:
        expect(page.get_by_text(f"{run.info.run_name} (convergence/inner/")).to_be_visible()
    assert lines.first.get_attribute("d").count("L") >= 5
    screenshot(page, "mlflow-convergence")

    # The table draws only the rows near its window, and its names follow one scroll event late.
    page.go_back()
    page.get_by_text(f"{runs[0].data.metrics['converged_share']:.3g}", exact=True).first.hover()
    for pixels in (493, 1, 1):
        page.wait_for_timeout(500)
        page.mouse.wheel(0, pixels)
    for run in runs:
        value = f"{run.data.metrics['max_error_probability']:.3e}"
        expect(page.get_by_text(value, exact=True).first).to_be_attached()
    screenshot(page, "mlflow-compare")


def test_the_dashboard_shows_the_pareto_plot_and_links_to_mlflow(page, links, filled):
    page.goto(links[1])
    page.get_by_text("front").first.click()
    card = page.locator(".MuiCard-root").filter(has_text="Pareto Front")
    expect(card).to_contain_text("log10_max_error_probability")
    expect(card.locator(".scatterlayer .point")).to_have_count(40)
    screenshot(page, "dashboard-pareto")

    run = filled.runs("trial")[3]
    page.goto(links[1] + run.data.tags["mlflow.note.content"].partition("/dashboard")[2][:-1])
    link = page.get_by_role("link", name="This trial's run in MLflow")
    expect(link).to_have_attribute("href", re.compile(f"/runs/{run.info.run_id}$"))


def test_the_front_in_space_draws_with_no_network(page, filled):
    requested = []
    page.on("request", lambda request: requested.append(urlsplit(request.url).scheme))
    page.goto(next((filled.folder / "outputs").rglob("front_3d.html")).as_uri())
    expect(page.locator(".gl-container canvas")).to_be_visible()
    expect(page.locator(".legend")).to_contain_text("Knee")
    assert set(requested) <= {"file", "data", "blob"}
