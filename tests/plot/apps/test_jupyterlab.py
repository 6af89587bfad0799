"""Both explorers inside a real JupyterLab, in a window of 1280 pixels."""

import os
import re
import secrets
import subprocess
import sys

import nbformat
import numpy as np
import pytest
import xarray as xr

from pulsemorph.io.formats.netcdf import save
from tests.conftest import ROOT
from tests.plot.apps.test_browser import (
    CHROMIUM,
    DRAWN,
    PATIENCE_MS,
    PLACE,
    PLOTS,
    browser,  # noqa: F401
    expect,
    point_of,
)

pytest.importorskip("jupyterlab")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="no chromium on PATH")]

SET_UP = """import holoviews as hv, xarray as xr, pulsemorph as pm
hv.extension("bokeh", inline=True)"""
CELLS = {
    "track": 'xr.load_dataset("track.nc").fitburst.explore()',
    "pulse": 'pm.open_spectrum("pulse.nc").fitburst.explore()',
}
# Of each panel: its frame's left and right on the page, its own right, and by how much its y label
# is too long for it.
BOXES = f"""() => {PLOTS}.filter(view => view.el.isConnected).map(view => {{
    const box = view.el.getBoundingClientRect(), frame = view.frame.bbox
    const axis = view.model.left[0], pen = document.createElement("canvas").getContext("2d")
    pen.font = `${{axis?.axis_label_text_font_size}} ${{axis?.axis_label_text_font}}`
    const lines = ((axis?.visible && axis.axis_label) || "").split("\\n")
    const over = Math.max(...lines.map(line => pen.measureText(line).width)) - frame.height - 10
    return [box.x + frame.left, box.x + frame.right, box.right, over]
}})"""


@pytest.fixture(scope="module")
def lab(folded, track, tmp_path_factory):
    """The address of a JupyterLab that only this test can use, and its token."""
    folder, token = tmp_path_factory.mktemp("lab"), secrets.token_hex()
    save(folded, folder / "pulse.nc")
    save(track, folder / "track.nc")
    for name, code in CELLS.items():
        notebook = nbformat.v4.new_notebook(
            cells=list(map(nbformat.v4.new_code_cell, (SET_UP, code)))
        )
        notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
        nbformat.write(notebook, folder / f"{name}.ipynb")
    names = "JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTERLAB_WORKSPACES_DIR", "IPYTHONDIR"
    environment = os.environ | {name: str(folder / f".{name}") for name in names}
    environment |= {"JUPYTER_TOKEN": token, "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--ip=127.0.0.1"]
    command += ["--port=0", "--LabApp.expose_app_in_browser=True", "--LabApp.news_url=None"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    command += ["--LabApp.extension_manager=readonly"]
    command += ["--allow-root"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    log = folder / ".log"
    with (
        log.open("w") as output,
        subprocess.Popen(command, cwd=folder, env=environment, stderr=output) as server,
    ):
        while not (found := re.search(r"http://127\.0\.0\.1:[1-9]\d*/", log.read_text())):
            with pytest.raises(subprocess.TimeoutExpired):
                server.wait(0.2)
        yield found[0], token
        server.terminate()


def opened(browser, lab, name, plots):  # noqa: F811
    address, token = lab
    page = browser.new_page(viewport={"width": 1280, "height": 1500})
    page.set_default_timeout(PATIENCE_MS)
    page.route(lambda url: not url.startswith(address), lambda route: route.abort())
    page.goto(f"{address}lab/workspaces/{name}/tree/{name}.ipynb?token={token}")
    expect(page.locator("#jp-main-statusbar")).to_contain_text("Idle")
    expect(page.locator("#filebrowser")).to_be_visible()
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    page.wait_for_function(DRAWN, arg=plots)
    return page


def assert_it_fits(page, name, tmp_path):
    expect(page.locator(".pn-loading")).to_have_count(0)
    page.wait_for_function(f"() => {PLOTS}.every(view => view.has_finished())")
    page.screenshot(path=tmp_path / f"{name}.png")
    room = page.locator(".jp-CodeCell").nth(1).locator(".jp-Cell-inputArea").bounding_box()
    boxes = np.array(page.evaluate(BOXES))
    assert boxes[:, 2].max() <= room["x"] + room["width"] < 1280
    assert boxes[:, 3].max() <= 0
    return boxes


def downloaded(page, label):
    with page.expect_download() as download:
        page.get_by_text(label, exact=True).click()
    return xr.load_dataset(download.value.path(), engine="netcdf4")


def test_the_explorer_of_a_track(browser, lab, track, tmp_path):  # noqa: F811
    index = int(np.nanargmax(track.dm.values))
    row, page = track.isel(epoch=index), opened(browser, lab, "track", plots=3)
    page.locator(".epoch").scroll_into_view_if_needed()
    page.mouse.click(*page.evaluate(PLACE, point_of(row)))
    expect(page.locator(".summary pre")).to_contain_text(row.file.item())
    page.wait_for_function(DRAWN, arg=13)
    boxes = assert_it_fits(page, "clicked", tmp_path)
    overview = boxes[boxes[:, 1] - boxes[:, 0] > 500, :2]
    assert len(overview) == 3 and np.ptp(overview, axis=0).max() <= 1
    assert abs(downloaded(page, "Save fit").dm - row.dm) < row.dm_err / 5
    page.get_by_role("button", name="Leave out").click()
    expect(page.locator(".note")).to_contain_text("exclude=")
    assert_it_fits(page, "left_out", tmp_path)
    assert downloaded(page, "Save track").status.values[index].startswith("left out")


def test_the_explorer_of_a_spectrum(browser, lab, fit, tmp_path):  # noqa: F811
    page = opened(browser, lab, "pulse", plots=4)
    page.get_by_role("button", name="Fit", exact=True).click()
    expect(page.locator(".summary pre")).to_contain_text("status: ok")
    page.wait_for_function(DRAWN, arg=10)
    assert_it_fits(page, "fitted", tmp_path)
    assert abs(downloaded(page, "Save fit").dm - fit.dm) < fit.dm_err
