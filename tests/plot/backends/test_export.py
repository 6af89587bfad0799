import os
import subprocess
import sys

import holoviews as hv
import pytest
from matplotlib.figure import Figure

from pulsemorph.errors import FormatError
from pulsemorph.plot.backends.export import save_figure
from pulsemorph.plot.backends.panel_grid import panel_grid
from pulsemorph.plot.backends.printing import draw
from pulsemorph.plot.figures.dispatch import result_figure, spectrum_figure
from tests.plot.conftest import HOSTILE
from tests.plot.looking import labels, words

STATE = """
import matplotlib as mpl
import matplotlib.pyplot as plt
import pulsemorph as pm

plt.ion()
mine = plt.figure()
before = dict(mpl.rcParams)
pm.from_array([[1, 2, 9, 3], [2, 1, 8, 2]], freq=[400, 500], period=1).fitburst.plot(save="a.png")
assert dict(mpl.rcParams) == before and mpl.get_backend() == "svg"
assert plt.get_fignums() == [1] and plt.gcf() is mine and not mine.axes

import holoviews as hv
assert hv.Store.current_backend == "bokeh"
"""


@pytest.fixture(scope="module")
def figure(folded):
    return spectrum_figure(folded.assign_attrs(source=HOSTILE))


@pytest.mark.parametrize(
    ("name", "start"),
    [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml"), ("a.html", b"<!DOCTYPE")],
)
def test_each_format_is_written(figure, tmp_path, name, start):
    save_figure(figure, tmp_path / "new" / name)
    (written,) = (tmp_path / "new").iterdir()
    content = written.read_bytes()
    assert written.name == name and content.startswith(start)
    assert b"<script>alert" not in content and b"/Type3" not in content


def test_holoviews_can_save_it_too(figure, tmp_path):
    hv.save(panel_grid(figure), tmp_path / "a.png", backend="matplotlib")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_print_says_what_holoviews_says(folded, fit, track):
    for figure in spectrum_figure(folded, fit), result_figure(fit), result_figure(track):
        printed = draw(figure)
        printed.canvas.draw()
        said = {text.get_text() for text in labels(printed)}
        assert said >= set(words(panel_grid(figure)))


@pytest.mark.slow
def test_saving_leaves_matplotlib_as_it_was(tmp_path):
    environment = os.environ | {"MPLBACKEND": "svg"}
    subprocess.run([sys.executable, "-c", STATE], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "a.png").exists()


def test_a_failed_save_keeps_the_old_file(figure, tmp_path, monkeypatch):
    def fill_the_disk(self, path, **_):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Figure, "savefig", fill_the_disk)
    (tmp_path / "a.png").write_text("old")
    with pytest.raises(FormatError, match="No space left"):
        save_figure(figure, tmp_path / "a.png")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_unknown_suffix_is_refused(figure, tmp_path):
    with pytest.raises(FormatError, match=r"must end in \.png"):
        save_figure(figure, tmp_path / "a.doc")
