"""Sampling the posterior with emcee."""

import warnings
from functools import partial

import dask
import numpy as np
import xarray as xr

from pulsemorph._version import __version__
from pulsemorph.errors import ParameterError, PulsemorphError, PulsemorphWarning
from pulsemorph.fitting.analysis.restore import Restored, restore
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.descent import Term
from pulsemorph.fitting.solve.problem import CLOSE
from pulsemorph.io.formats.netcdf import FORMAT_VERSION
from pulsemorph.model import parameters as par

_WORTH_THREADS = 2**17


def sample(
    da: xr.DataArray, fit: xr.Dataset, draws: int, tune: int, chains: int | None, seed: int | None
) -> xr.DataTree:
    """See the accessor's `sample`."""
    try:
        import emcee
    except ImportError:
        raise PulsemorphError(
            'Sampling needs emcee: pip install ".[mcmc]" in the checkout.'
        ) from None
    state = restore(da, fit)
    free = state.parameters.variables
    size = len(free)
    chains = chains or max(4 * size, 16)
    if not size or chains < 2 * size + 2 or draws < 4 or tune < 0:
        raise ParameterError(f"Sampling needs free parameters, {2 * size + 2} chains and 4 draws.")
    if not np.isfinite(state.covariance).all():
        raise ParameterError("The fit has an unconstrained parameter. Fix it, and fit again.")
    rng = np.random.default_rng(seed)
    centre, root = state.parameters.base[free], _root(state, state.covariance)
    # χ² is evaluated nearer to the fit by as much as the true errors exceed those that it implies.
    implied = _root(state, state.implied_covariance())
    lower, upper = state.parameters.lower[free], state.parameters.upper[free]
    start = centre + rng.normal(size=(chains, size)) @ root.T
    start = np.where(start < lower, 2 * lower - start, start)
    start = np.clip(np.where(start > upper, 2 * upper - start, start), lower, upper)
    density = partial(_log_density, state, state.problem.term(state.parameters, CLOSE))

    def of_walkers(whitened: np.ndarray) -> np.ndarray:
        positions = centre + whitened @ root.T
        inside = ((positions >= lower) & (positions <= upper)).all(axis=1, keepdims=True)
        positions = np.where(inside, centre + whitened @ implied.T, positions)
        if state.problem.data.size < _WORTH_THREADS:
            return np.array([density(position) for position in positions])
        tasks = [dask.delayed(partial(density, position), pure=False)() for position in positions]
        return np.array(dask.compute(*tasks, scheduler="threads"))

    moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.StretchMove(), 0.1)]
    sampler = emcee.EnsembleSampler(chains, size, of_walkers, moves=moves, vectorize=True)
    random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    first = emcee.State(np.linalg.solve(root, (start - centre).T).T, random_state=random_state)
    sampler.run_mcmc(first, tune + draws)
    walk = sampler.get_chain(discard=tune)
    # A walker that never moved in a very short chain has no autocorrelation time.
    with np.errstate(invalid="ignore", divide="ignore"):
        times = np.nan_to_num(emcee.autocorr.integrated_time(walk, tol=0), nan=draws)
    return _tree(
        state,
        (centre + walk @ root.T).swapaxes(0, 1),
        sampler.get_log_prob(discard=tune).T,
        np.maximum(times, 1),
        sampler.acceptance_fraction,
    )


def _root(state: Restored, covariance: np.ndarray) -> np.ndarray:
    """A root of a covariance of the public parameters, in the solver's terms."""
    model, free = state.model, state.parameters.variables
    if not state.parameters.public:
        jacobian = model.theta_jacobian()
        covariance = jacobian @ covariance @ jacobian.T
    sigma = np.sqrt(covariance.diagonal()[free])
    correlation = covariance[np.ix_(free, free)] / np.outer(sigma, sigma)
    root = np.linalg.cholesky(correlation + 1e-10 * np.eye(len(sigma)))
    return np.asarray(sigma[:, None] * root)


def _log_density(state: Restored, term: Term, position: np.ndarray) -> float:
    parameters, free = state.parameters, state.parameters.variables
    if (position < parameters.lower[free]).any() or (position > parameters.upper[free]).any():
        return -np.inf
    chi2 = term.chi2(parameters.moved_to(position))
    return -0.5 * chi2 / state.chi2_inflation if np.isfinite(chi2) else -np.inf


def _tree(
    state: Restored, walk: np.ndarray, lp: np.ndarray, times: np.ndarray, acceptance: np.ndarray
) -> xr.DataTree:
    """`walk` is (chain, draw, parameter)."""
    model, count, free = state.model, state.model.components, state.parameters.free
    public = np.apply_along_axis(lambda x: state.parameters.moved_to(x).public(), 2, walk)
    coords = {"chain": np.arange(walk.shape[0]), "draw": np.arange(walk.shape[1])}
    posterior = xr.Dataset(coords=coords | {"component": np.arange(count)})
    for name in model.public_parameters:
        at, stored, field = (
            model.entries(name),
            model.stored_name(name),
            par.every_parameter()[name].field,
        )
        if stored and free[at].any():
            values = public[..., at] if field.dims else public[..., at[0]]
            attrs = field.attrs if stored == name else {}
            posterior[stored] = ("chain", "draw", *field.dims), values, attrs
    diagnostics = xr.Dataset(
        {
            "r_hat": ("parameter", _split_r_hat(walk)),
            "autocorrelation_time": ("parameter", times),
            "ess": ("parameter", lp.size / times),
            "acceptance_fraction": ("chain", acceptance),
        },
        {"parameter": np.array(state.model.labels)[state.parameters.variables]},
    )
    r_hat, length = float(diagnostics["r_hat"].max()), walk.shape[1] / times.max()
    diagnostics["converged"] = r_hat < POLICY.converged_r_hat and length > POLICY.converged_length
    if not diagnostics["converged"]:
        warnings.warn(
            f"The chains have not converged (R-hat {r_hat:.3f}, {length:.0f} autocorrelation "
            f"times; wanted below {POLICY.converged_r_hat} and above {POLICY.converged_length}). "
            "Ask for more draws.",
            PulsemorphWarning,
            stacklevel=4,
        )
    versions = {"format_version": FORMAT_VERSION, "pulsemorph_version": __version__}
    groups = {
        "/": xr.Dataset(attrs=versions),
        "posterior": posterior.assign_attrs(inference_library="emcee"),
        "sample_stats": xr.Dataset({"lp": (("chain", "draw"), lp)}, coords),
        "diagnostics": diagnostics,
    }
    return xr.DataTree.from_dict(groups)


def _split_r_hat(walk: np.ndarray) -> np.ndarray:
    half = walk.shape[1] // 2
    halves = np.concatenate([walk[:, :half], walk[:, half : 2 * half]])
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    return np.sqrt((half - 1) / half + halves.mean(axis=1).var(axis=0, ddof=1) / within)
