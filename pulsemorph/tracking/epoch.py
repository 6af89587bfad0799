"""Fitting one epoch, and its row of the track."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.fitting.choice import choose
from pulsemorph.fitting.detection import Detection
from pulsemorph.fitting.fit import no_pulse
from pulsemorph.fitting.guess import Guess
from pulsemorph.fitting.problem import Problem, Trial
from pulsemorph.fitting.profiles import final_errors
from pulsemorph.fitting.result import measure
from pulsemorph.fitting.starting import blank, starting_dm
from pulsemorph.fitting.uncertainty import Errors
from pulsemorph.fitting.vetting import find_pulse
from pulsemorph.model import parameters as par
from pulsemorph.model.engine import Request
from pulsemorph.model.packing import SLOPES
from pulsemorph.model.parameters import ARRIVAL, DM, DM_INDEX, SIGMA, TAU, TAU_INDEX, rows
from pulsemorph.spectra.contract import join_mjd, split_mjd
from pulsemorph.tracking.schema import ROW
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape import Shape, tallest
from pulsemorph.tracking.sources import Epoch

_ASSUMED_WIDTH = 0.02  # σ over the period, for a flux limit where there is no shape


@dataclass(frozen=True, eq=False)
class Solved:
    problem: Problem
    detection: Detection
    trial: Trial | None
    tried: list[Trial]


def solve_epoch(da: xr.DataArray, settings: Settings, shape: Shape | None) -> Solved:
    options = settings.options
    if shape is not None:
        indices = {par.GLOBAL[i]: shape.theta[[i]] for i in (DM_INDEX, TAU_INDEX)}
        guess = Guess(indices | dict(options.guess.values), options.guess.ref_freq)
        options = replace(options, components=len(rows(shape.theta)), guess=guess)
    problem, detection = find_pulse(da, options, True, None if shape is None else shape.theta)
    if not detection.found:
        return Solved(problem, detection, None, [])
    return Solved(problem, detection, *choose(problem, detection))


def fit_epoch(settings: Settings, shape: Shape | None, epoch: Epoch) -> dict[str, Any]:
    """The epoch's row, as plain numbers, lists and text."""
    da = epoch.load(settings)
    solved = solve_epoch(da, settings, shape)
    problem, trial, span = solved.problem, solved.trial, solved.problem.grid.span
    if trial is None:
        values = no_pulse(problem, solved.detection)
        values["flux_upper"] = _least_fluence(problem, solved.detection, shape) / span
    else:
        errors = final_errors(problem, trial)
        values = measure(problem, trial, errors, solved.tried)[0]
        values["flux"], values["flux_err"] = (
            values[f"mean_fluence{e}"] / span for e in ("", "_err")
        )
        if (scale := errors.sigma[DM] * errors.sigma[TAU]) > 0:
            values["dm_scattering_correlation"] = errors.covariance[DM, TAU] / scale
        if "mjd" in da.coords and np.isfinite(da["mjd"].values):
            values |= _toa(da, problem, trial.theta, errors, None if shape is None else shape.theta)
        if shape is not None:
            values |= _shape_errors(problem, trial, shape)
    values["centre_freq"] = problem.grid.centre
    for name in ("mjd", "period", "source", "telescope", "masked"):
        if name in da.coords or name in da.attrs:
            values[name] = da[name].values if name in da.coords else str(da.attrs[name])
    return {name: np.asarray(value).tolist() for name, value in values.items() if name in ROW}


def _least_fluence(problem: Problem, detection: Detection, shape: Shape | None) -> float:
    """The fluence at which a flat-spectrum pulse would have been detected 95% of the time."""
    theta = blank(problem, starting_dm(problem))
    rows(theta)[:, SIGMA] = max(_ASSUMED_WIDTH * problem.grid.span, problem.grid.step)
    if shape is not None:
        theta = np.append(theta[DM], shape.theta[1:])
    rows(theta)[:, ARRIVAL] += problem.grid.start.mean() + problem.grid.span / 2
    areas = np.zeros(len(theta), bool)
    rows(areas)[:, par.AREA] = True
    request = Request(theta, areas, SLOPES, problem.sampling)
    sums = problem.data.evaluate(request, problem.data.rules(theta, problem.sampling))
    spectra = np.exp(par.log_spectra(theta, problem.full_grid.freq, problem.sampling.ref_freq))
    per_snr = spectra.mean(axis=1).sum() / np.sqrt(sums.gauss_newton.sum())
    return float((np.sqrt(detection.threshold) + 1.645) * per_snr * problem.area_share)


def _toa(
    da: xr.DataArray, problem: Problem, theta: np.ndarray, errors: Errors, shape: np.ndarray | None
) -> dict[str, float]:
    """The tallest component's arrival, at the frequency where it is uncorrelated with DM."""
    grid, ref_freq, index = problem.grid, problem.sampling.ref_freq, theta[DM_INDEX]
    arrival = 4 + 5 * tallest(theta if shape is None else shape) + ARRIVAL
    covariance, power = errors.covariance, ref_freq**index
    if covariance[DM, DM] > 0:
        power -= covariance[arrival, DM] / covariance[DM, DM] / grid.constant
    # Strong scattering can put that frequency past infinity; 100 times the band is as good.
    freq = max(power, (100 * grid.freq[-1]) ** index) ** (1 / index)
    slope = np.zeros(len(theta))
    slope[arrival], slope[DM] = 1, grid.constant * (freq**index - ref_freq**index)
    align = float(da.coords.get("align_freq", grid.centre))
    seconds = slope @ theta + grid.constant * grid.dm_incoherent * (ref_freq**-2 - align**-2)
    if grid.folded:
        seconds %= grid.span
    seconds += sum(float(da.coords.get(name, 0)) for name in ("mjd_residual", "backend_delay"))
    mjd, residual = split_mjd(join_mjd(float(da["mjd"]), seconds))
    error = errors.spread(slope[None])[0]
    return {"toa_mjd": mjd, "toa_residual": residual, "toa_err": error, "toa_freq": freq}


def _shape_errors(problem: Problem, trial: Trial, shape: Shape) -> dict[str, float]:
    """How far this epoch's DM and τ would follow the shape within its errors."""
    theta = trial.theta
    wanted = (shape.covariance.diagonal() > 0) | trial.layout.free
    request = Request(theta, wanted, SLOPES, problem.sampling, trial.model.spectrum)
    matrix = problem.data.evaluate(
        request, problem.data.rules(theta, problem.sampling)
    ).gauss_newton
    own = trial.layout.jacobian(theta)
    own = own / np.sqrt(trial.point.gauss_newton.diagonal() + 1e-300)
    response = own @ np.linalg.pinv(own[wanted].T @ matrix @ own[wanted]) @ own[wanted].T @ matrix
    variance = response @ shape.covariance[np.ix_(wanted, wanted)] @ response.T
    dm, tau = np.sqrt(np.abs(variance.diagonal()[[DM, TAU]]))
    return {"dm_shape_err": dm, "scattering_timescale_shape_err": tau}
