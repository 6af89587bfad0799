"""Run notebooks, and store their text and small pictures in them: `make notebooks`.

A live notebook draws with Bokeh, whose output is large and shows only where its scripts may run. So
each figure is stored as the PNG that it prints as, and the apps are not stored.
"""

import io
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

DPI, COLOURS = 110, 128


def as_picture(layout, include=None, exclude=None):
    import holoviews as hv
    from PIL import Image

    printed, small = io.BytesIO(), io.BytesIO()
    hv.render(layout, backend="matplotlib").savefig(printed, format="png", dpi=DPI)
    Image.open(printed).convert("RGB").quantize(COLOURS).save(small, "png", optimize=True)
    return {"image/png": small.getvalue(), "text/plain": "<Figure>"}


def show_pictures():
    """Runs in the notebook's kernel."""
    from pulsemorph.plot.backends.panel_grid import PanelGrid

    PanelGrid._repr_mimebundle_ = as_picture


def store_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    setup = f"import runpy; runpy.run_path({str(Path(__file__).resolve())!r})['show_pictures']()"
    to_run = [cell for cell in cells if ".explore(" not in cell.source]
    running = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(setup), *to_run])
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        client = NotebookClient(running, timeout=600, record_timing=False, resources=resources)
        executed = client.execute().cells[1:]
    for count, (cell, done) in enumerate(zip(to_run, executed, strict=True), 1):
        cell.execution_count = count
        cell.outputs = [output for output in done.outputs if output.get("name") != "stderr"]
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
    scratch = re.escape(tempfile.gettempdir()) + r"/tmp\w+"
    text = re.sub(scratch, "scratch", nbformat.writes(notebook))
    Path(path).write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        store_outputs(name)
