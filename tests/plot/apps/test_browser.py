"""The reports and the explorer, in headless Chromium."""

import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from pulsemorph.io.formats.netcdf import save
from pulsemorph.plot.report import write_fit_report, write_track_report
from pulsemorph.spectra.turns import wrapped
from tests.plot.conftest import HOSTILE

sync_api = pytest.importorskip("playwright.sync_api")
expect = sync_api.expect
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no chromium on PATH")

PATIENCE_MS = 120_000
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PLOTS = """[...Bokeh.index.all_views()].filter(view => view.model.type == "Figure")"""
DRAWN = f"""count => window.Bokeh && {PLOTS}.filter(v => v.has_finished()).length >= count"""
# Where a point of the data lies on the page, in the first panel with that y label.
PLACE = f"""([label, x, y]) => {{
    const view = {PLOTS}.find(v => v.model.left[0]?.axis_label?.replace(/\\s/g, " ") == label)
    const box = view.el.getBoundingClientRect()
    return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)]
}}"""
COLOURS = f"""() => Math.max(...{PLOTS}.map(view => {{
    const canvas = view.canvas_view.primary.canvas
    const image = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
    return new Set(new Uint32Array(image.data.buffer)).size
}}))"""


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@contextmanager
def visiting(browser, address, plots):
    """The page, once drawn. An error, a dialog or a request to anywhere else fails the test."""
    page, faults = browser.new_page(viewport={"width": 1400, "height": 1100}), []
    page.set_default_timeout(PATIENCE_MS)

    def elsewhere(route):
        faults.append(route.request.url)
        route.abort()

    page.route(lambda url: not url.startswith(address), elsewhere)
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.goto(address)
    page.wait_for_function(DRAWN, arg=plots)
    assert page.evaluate(COLOURS) > 50
    yield page
    page.close()
    assert not faults


@pytest.fixture(scope="module", autouse=True)
def servers(folded, track, tmp_path_factory):
    """`pulsemorph explore` on a spectrum and on a track, starting while the reports are tested."""
    folder, processes = tmp_path_factory.mktemp("explore"), {}
    with ExitStack() as stack:
        for name, content in ("pulse", folded.assign_attrs(source=HOSTILE)), ("track", track):
            save(content, folder / f"{name}.nc")
            command = [sys.executable, "-m", "pulsemorph", "explore", f"{name}.nc", "--no-browser"]
            process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)
            processes[name] = stack.enter_context(process)
            stack.callback(process.kill)
        yield processes


def point_of(row):
    """What `PLACE` needs to find an epoch's DM."""
    phase = wrapped(float(row.orbital_phase), float(row.conjunction_phase))
    return ["Barycentric DM (pc cm⁻³)", float(phase), float(row.dm_barycentric)]


def address_of(server):
    return re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]


@pytest.mark.slow
def test_the_report_of_a_fit(browser, folded, fit, tmp_path):
    warned = fit.assign(warnings="<b>Mind</b> the gap.").assign_attrs(source=HOSTILE)
    write_fit_report(folded.assign_attrs(source=HOSTILE), warned, tmp_path / "fit.html")
    assert (tmp_path / "fit.html").stat().st_size < 3e6
    with visiting(browser, (tmp_path / "fit.html").as_uri(), plots=13) as page:
        expect(page.locator("h1")).to_have_text(HOSTILE)
        expect(page.locator(".warning")).to_have_text("Warning: <b>Mind</b> the gap.")
        expect(page.locator("pre")).to_contain_text(
            fit.fitburst.summary(models=True).splitlines()[-1]
        )
        dm = re.search(r"dm +(\S+)", page.locator("pre").inner_text())[1]
        assert float(dm) == pytest.approx(float(fit.dm), abs=0.01)


@pytest.mark.slow
def test_the_report_of_a_track(browser, track, tmp_path):
    named = track.assign(file=track.file.str.replace("broken", "<img src=x>"))
    write_track_report(named.assign_attrs(source=HOSTILE), tmp_path / "track.html")
    with visiting(browser, (tmp_path / "track.html").as_uri(), plots=7) as page:
        expect(page.locator("h1")).to_have_text(HOSTILE)
        expect(page.locator("table").last.locator("tr")).to_have_count(1 + track.sizes["epoch"])
        expect(page.locator("table").first.locator("tr").nth(1)).to_contain_text("<img src=x>.ar")


@pytest.mark.slow
def test_masking_and_refitting(browser, servers):
    with visiting(browser, address_of(servers["pulse"]), plots=4) as page:
        expect(page.get_by_text(HOSTILE)).to_be_visible()
        button, summary = (
            page.get_by_role("button", name="Fit", exact=True),
            page.locator(".summary pre"),
        )
        button.click()
        expect(summary).to_contain_text(HOSTILE)
        page.wait_for_function(DRAWN, arg=10)
        expect(page.locator(".pn-loading")).to_have_count(0)
        first = re.search(r"dm +\S+ \+/- \S+", summary.inner_text())[0]

        page.mouse.move(*page.evaluate(PLACE, ["Frequency (MHz)", 1.2, 750]))
        page.mouse.down()
        page.mouse.move(*page.evaluate(PLACE, ["Frequency (MHz)", 1.2, 600]), steps=5)
        page.mouse.up()
        expect(page.locator(".note")).to_contain_text("Masked: 603–747 MHz")
        button.click()
        expect(page.locator(".code")).to_contain_text("mask=[(603.")
        expect(summary).not_to_contain_text(first)


@pytest.mark.slow
def test_clicking_an_epoch(browser, servers, track):
    index = int(np.nanargmax(track.dm.values))
    row = track.isel(epoch=index)
    with visiting(browser, address_of(servers["track"]), plots=3) as page:
        page.mouse.click(*page.evaluate(PLACE, point_of(row)))
        expect(page.locator(".epoch")).to_contain_text(f"Epoch {index} ")
        expect(page.locator(".summary pre")).to_contain_text(row.file.item())
        page.wait_for_function(DRAWN, arg=13)
        dm = re.search(r"dm +(\S+)", page.locator(".summary pre").inner_text())[1]
        assert float(dm) == pytest.approx(float(row.dm), abs=float(row.dm_err) / 5)
