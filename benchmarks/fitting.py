"""Whole `fit()` calls, warm and with errors, beside the baseline."""

import pickle
from pathlib import Path

import dask
import numpy as np
import psutil

from benchmarks import baseline, cases
from benchmarks.cases import FOLDED_START, ONE_MODEL, TIMING, TIMING_START
from benchmarks.measure import fastest, in_new_process, peak_memory
from pulsemorph.fitting.options import parse_options
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.trust_region import Goal
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.pulse import PulseModel

FITTED = [name for name in TIMING if name != "ref_freq"]


def timing_fit(da, upsample=(8, 4)):
    return da.fitburst.fit(guess=TIMING_START, upsample=upsample, **ONE_MODEL)


def faster(case, theirs, ours, target, also="", holds=True):
    text = f"{theirs / ours:.0f} × ({ours:.3f} s against {theirs:.1f} s){also}"
    return case, text, f"≥ {target} ×", theirs / ours >= target and holds


def against_the_baseline():
    da = cases.burst()
    theirs, their_best = baseline.fit(da, TIMING_START, (8, 4))
    fit, auto = timing_fit(da), timing_fit(da, "auto")
    times = fastest(lambda: timing_fit(da), lambda: timing_fit(da, "auto"), da.fitburst.fit)
    # Both answers are judged with the same weights, and with baselines solved for both.
    held = {name: their_best[name] for name in FITTED}
    at_theirs = da.fitburst.fit(fix=held, ref_freq=cases.REF_FREQ, upsample=(8, 4))
    lower = float(at_theirs.chi2 - fit.chi2)
    also = f"; χ² lower by {lower:.2f}"
    yield faster("timing case, `upsample=(8, 4)`", theirs, times[0], 1000, also, lower >= 0)
    moved = max(float(abs(auto[n] - fit[n]).max() / fit[f"{n}_err"].max()) for n in FITTED)
    also = f"; same answer within {moved:.3f} error"
    yield faster('timing case, `upsample="auto"`', theirs, times[1], 1600, also, moved < 0.1)
    yield faster("timing case, no arguments", theirs, times[2], 300)
    folded = cases.folded()
    (ours,) = fastest(lambda: folded.fitburst.fit(guess=FOLDED_START, **ONE_MODEL))
    yield faster("folded 1024 × 256, from a guess", baseline.folded_seconds(), ours, 500)


def one_iteration(parameters, upsample):
    """A call that makes one pass, with the gradient and the Gauss-Newton matrix."""
    options = parse_options(upsample=upsample, ref_freq=cases.REF_FREQ)
    problem = SampleProblem.of(Spectrum.of(cases.burst(parameters)), options)
    model = PulseModel.of({name: parameters[name] for name in FITTED}, problem.ref_freq)
    return lambda: problem.solve(model, Goal(tolerance=1.0, passes=1))


def passes():
    data = cases.burst().values.astype(np.float32)
    for upsample in (8, 4), "auto":
        one, six = (one_iteration(p, upsample) for p in (TIMING, cases.six_components()))
        times = fastest(one, six)
        ratio = times[1] / times[0]
        text = f"{ratio:.1f} × ({1e3 * times[1]:.0f} ms against {1e3 * times[0]:.0f} ms)"
        yield f"six components against one, per iteration, `{upsample}`", text, "≤ 6 ×", ratio <= 6
        with dask.config.set(scheduler="synchronous"):
            alone, floor = fastest(one, lambda: np.add.reduce(data, axis=None))
        text = f"{alone / floor:.0f} × ({1e3 * alone:.1f} ms against {1e3 * floor:.2f} ms)"
        yield f"one pass against summing the data once, one thread, `{upsample}`", text, "", None


def threads():
    da = cases.burst()

    def with_threads(count):
        def call():
            with dask.config.set(scheduler="threads", num_workers=count):
                timing_fit(da)

        return call

    one, two = fastest(with_threads(1), with_threads(2), repeats=15)
    yield (
        "two dask threads against one, timing case",
        f"{one / two:.2f} ×",
        "≥ 1.7 ×",
        one / two >= 1.7,
    )


def footprint(path):
    """MB above the imports to load a spectrum and fit it, and then the seconds of a warm fit."""
    # pulsemorph, Numba and xarray all put off imports until first use.
    timing_fit(cases.burst(channels=8))
    before, held = psutil.Process().memory_info().rss / 1e6, []

    def load_and_fit():
        with Path(path).open("rb") as file:
            held.append(pickle.load(file))
        timing_fit(held[0])

    return peak_memory(load_and_fit) - before, fastest(lambda: timing_fit(held[0]), repeats=3)[0]


def scaling(folder):
    def measured(**size):
        path = folder / "spectrum.pickle"
        path.write_bytes(pickle.dumps(cases.burst(**size)))
        return in_new_process("fitting", "footprint", str(path))

    memory, seconds = measured()
    yield "memory above the imports, data included", f"{memory:.0f} MB", "≤ 100 MB", memory <= 100
    for name, size in ("channels", 163840), ("samples", 1620):
        more, longer = measured(**{name: size})
        text = f"time {longer / seconds:.1f} ×, memory {more / memory:.1f} ×"
        yield f"ten times the {name}", text, "≤ 11 ×", max(longer / seconds, more / memory) <= 11


def grid():
    da = cases.burst()
    fit = timing_fit(da)
    (seconds,) = fastest(lambda: da.fitburst.scan(fit, dm=25, scattering_timescale=25), repeats=0)
    yield "25 × 25 scan, timing case, `(8, 4)`", f"{seconds:.0f} s", "minutes", seconds < 600


def run(folder):
    for rows in against_the_baseline(), passes(), threads(), scaling(folder), grid():
        yield from rows
