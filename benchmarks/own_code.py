"""Why some jobs are not left to NumPy, SciPy and matplotlib."""

import time

import matplotlib as mpl
import numpy as np

import pulsemorph as pm
from benchmarks.measure import fastest
from benchmarks.reading import NBIN, NCHAN, NSUB
from pulsemorph.io.folded.row_cleaning import _spread
from pulsemorph.plot.backends import printing
from pulsemorph.plot.figures.dispatch import spectrum_figure
from pulsemorph.spectra.medians import median, row_medians
from pulsemorph.spectra.resampling.shifting import rotate, rotate_in_place


def constrained(plan):
    """The same panels, arranged by matplotlib."""
    cells = {(i, j): one for i, row in enumerate(plan.rows) for j, one in enumerate(row) if one}
    widths = [*dict(sorted((j, one.size[0]) for (_, j), one in cells.items())).values()]
    heights = [*{i: one.size[1] for (i, _), one in cells.items()}.values()]
    with mpl.rc_context(printing.STYLE):
        figure = printing.blank_figure()
        figure.set(layout_engine="constrained", size_inches=(sum(widths) + 1, sum(heights) + 1))
        grid = figure.add_gridspec(
            len(heights), len(widths), width_ratios=widths, height_ratios=heights
        )
        for cell, one in cells.items():
            axes = printing._draw_panel(figure.add_subplot(grid[cell]), one)
            axes.tick_params(labelbottom=one.x == "bottom", labelleft=one.y == "left")
        figure.get_layout_engine().execute(figure)


def run(folder):
    da = pm.simulate(nchan=64, seed=0)
    plan = spectrum_figure(da, da.fitburst.fit(components=1))
    rng = np.random.default_rng(0)
    row, shifts = rng.standard_normal((NCHAN, NBIN), np.float32), NBIN * rng.random(NCHAN)
    harmonics, channels = np.empty((NCHAN, NBIN // 2 + 1), np.complex64), rng.random(NCHAN)
    pairs = {
        "rotating channels, against a phase ramp in NumPy": (
            lambda: rotate_in_place(row, shifts, harmonics),
            lambda: rotate(row, shifts),
        ),
        "each channel's median step, against NumPy's partition": (
            lambda: _spread(row),
            lambda: np.partition(np.abs(np.diff(row)), NBIN // 2),
        ),
        "a median, against NumPy's": (lambda: median(channels), lambda: np.median(channels)),
        "medians of rows, against NumPy's": (
            lambda: row_medians(row[:, :NSUB]),
            lambda: np.median(row[:, :NSUB], axis=1),
        ),
        "laying out a fit's figure, against matplotlib's constrained layout": (
            lambda: printing.draw(plan),
            lambda: constrained(plan),
        ),
    }
    for case, calls in pairs.items():
        ours, library = fastest(*calls, clock=time.process_time)
        yield case, f"{library / ours:.1f} × as fast", "", None
