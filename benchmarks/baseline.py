"""What pulsemorph is timed against: fitburst where it is importable, else the NumPy reference."""

import contextlib
import functools
import importlib.util
import io
import time

import numpy as np
from scipy.optimize import least_squares

from benchmarks import cases
from pulsemorph.model import parameters as par
from pulsemorph.model.engines import reference
from pulsemorph.model.grid import Sampling
from pulsemorph.model.labelled import grid_of
from pulsemorph.model.pulse import PulseModel

HAS_FITBURST = importlib.util.find_spec("fitburst") is not None
NAME = "fitburst" if HAS_FITBURST else "the NumPy reference"


def fit(da, start, upsample):
    """The seconds that a fit with errors takes, and the parameters that it ends on."""
    return (_fitburst if HAS_FITBURST else _reference)(da, start, upsample)


@functools.cache
def folded_seconds():
    """The time for one epoch of 1024 × 256, from a guess."""
    return fit(cases.folded(), cases.FOLDED_START, (1, 1))[0]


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
