"""The notebooks run from an empty folder, and show their figures with no set-up."""

import nbformat
import pytest
from nbclient import NotebookClient

from tests.conftest import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FIGURE = "application/vnd.holoviews_exec.v0+json"
LOADER = "application/vnd.holoviews_load.v0+json"


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_small_pictures(path):
    assert path.stat().st_size < 400_000
    for cell in code_cells(nbformat.read(path, as_version=4)):
        kinds = {kind for output in cell.outputs for kind in output.get("data", ())}
        assert ("image/png" in kinds) == (".plot(" in cell.source.splitlines()[-1]), cell.source
        assert kinds <= {"image/png", "text/plain", "text/html"}
        assert "<script" not in str(cell.outputs)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = []
    for cell in code_cells(notebook):
        kinds = [kind for output in cell.outputs for kind in output.get("data", ())]
        last = cell.source.splitlines()[-1]
        assert (FIGURE in kinds) >= (".plot(" in last or ".explore(" in last), cell.source
        assert not [
            out.text
            for out in cell.outputs
            if out.get("name") == "stderr" and "Warning" in out.text
        ]
        shown += kinds
    assert LOADER in shown
    assert not list(tmp_path.iterdir())
