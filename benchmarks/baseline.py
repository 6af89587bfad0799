"""What pulsemorph is timed against: its peers where they are importable, else plain SciPy."""

import contextlib
import functools
import importlib.util
import io
import time

import numpy as np
from scipy.optimize import least_squares

from benchmarks import campaigns, cases
from benchmarks.validation import shapes
from pulsemorph.model import parameters as par
from pulsemorph.model.engines import reference
from pulsemorph.model.grid import Sampling
from pulsemorph.model.labelled import grid_of
from pulsemorph.model.pulse import PulseModel

HAS_FITBURST = importlib.util.find_spec("fitburst") is not None
NAME = "fitburst" if HAS_FITBURST else "the NumPy reference"
HAS_PORTRAITURE = importlib.util.find_spec("pptoaslib") is not None
TEMPLATE_NAME = "PulsePortraiture" if HAS_PORTRAITURE else "SciPy's least squares"


def fit(da, start, upsample):
    """The seconds that a fit with errors takes, and the parameters that it ends on."""
    return (_fitburst if HAS_FITBURST else _reference)(da, start, upsample)


@functools.cache
def folded_seconds():
    """The time for one epoch of 1024 × 256: the least of three starts, since some stall."""
    starts = [
        {
            name: (1 - share) * cases.FOLDED[name] + share * v
            for name, v in cases.FOLDED_START.items()
        }
        for share in (1, 0.5, 0.25)
    ]
    return min(fit(cases.folded(), start, (1, 1))[0] for start in starts)


@functools.cache
def template_seconds():
    """A bare fit of phase, DM and τ to one epoch, with the template and starting values given."""
    pulse, tau = campaigns.shape(), campaigns.MOST_TAU / 2
    da = campaigns.epoch(pulse, np.random.default_rng(0), 0.002, 0.1, tau)
    da = da.fillna(da.copy(data=np.random.default_rng(1).normal(size=da.shape)))
    times = []
    for _ in range(3):
        began = time.perf_counter()
        (_portraiture if HAS_PORTRAITURE else _plain_template_fit)(da, pulse, 0.8 * tau)
        times.append(time.perf_counter() - began)
    return min(times)


def _portraiture(da, pulse, tau):
    with contextlib.redirect_stdout(io.StringIO()):
        from pptoaslib import fit_portrait_full

    start, centres = [0.0, 0.0, 0.0, np.log10(tau / campaigns.PERIOD), -4.0], [shapes.CENTRE] * 3
    arrays = da.values, pulse.values, start, campaigns.PERIOD, da.freq.values
    return fit_portrait_full(*arrays, centres, fit_flags=[1, 1, 0, 1, 0])


def _plain_template_fit(da, pulse, tau):
    data = da.values - da.values.mean(axis=1, keepdims=True)
    data /= data.std(axis=1, keepdims=True)

    def residuals(x):
        model = shapes.propagated(pulse, *x)
        model -= model.mean(axis=1, keepdims=True)
        gains = np.vecdot(model, data) / np.vecdot(model, model)
        return (data - gains[:, None] * model).ravel()

    return least_squares(residuals, [0.0, 0.0, tau], x_scale="jac")


def _fitburst(da, start, upsample):
    from fitburst.analysis.fitter import LSFitter
    from fitburst.analysis.model import SpectrumModeler

    grid, removed = grid_of(da), float(da.dm_incoherent)
    values = {name: [value] for name, value in (par.DEFAULTS | start).items()}
    values["dm"] = [start["dm"] - removed]
    # Its folded model is the mean of two periods, and so half as tall.
    values["amplitude"] = [start["amplitude"] + np.log10(2) * grid.folded]
    began = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        model = SpectrumModeler(
            grid.freq,
            grid.start[0] + grid.step * np.arange(grid.samples),
            dm_incoherent=removed - grid.dm_coherent,
            factor_freq_upsample=upsample[0],
            factor_time_upsample=upsample[1],
            is_dedispersed=True,
            is_folded=grid.folded,
        )
        model.update_parameters(values)
        fitter = LSFitter(da.values, model, np.ones(len(grid.freq), bool))
        fitter.fix_parameter(["dm_index", "scattering_index"])
        fitter.fit()
    seconds = time.perf_counter() - began
    best = {name: v[0] for name, v in fitter.fit_statistics["bestfit_parameters"].items()}
    return seconds, start | best | {"dm": best["dm"] + removed}


def _reference(da, start, upsample):
    """SciPy's least squares on the reference model, with a numerical Jacobian."""
    grid, sampling = grid_of(da), Sampling(upsample)
    values = {name: value for name, value in start.items() if name != "ref_freq"}
    model = PulseModel.of(values, start["ref_freq"])
    theta, free = model.theta, ~model.mask("dm_index", "scattering_index")
    data, noise = da.values, da.values.std(axis=1, keepdims=True)

    def residuals(x):
        theta[free] = x
        return ((data - reference.components(grid, model, sampling)[0]) / noise).ravel()

    began = time.perf_counter()
    lower = np.array([-np.inf, 1e-6, -np.inf, -np.inf, -np.inf, -np.inf, 1e-6])
    solution = least_squares(residuals, theta[free], bounds=(lower, np.inf), x_scale="jac")
    np.linalg.inv(solution.jac.T @ solution.jac)
    seconds, theta[free] = time.perf_counter() - began, solution.x
    return seconds, start | {
        name: model.public()[model.entries(name)[0]] for name in par.PARAMETERS
    }
