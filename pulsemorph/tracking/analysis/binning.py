"""`track.fitburst.binned()`: means in bins of orbital phase."""

import numbers

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.spectra.turns import conjunction_of
from pulsemorph.tracking.analysis.light_curve import fluxes, observed_epochs
from pulsemorph.tracking.results.schema import VARIABLES
from pulsemorph.tracking.results.tidying import tidied, trusted

_TAU = "scattering_timescale"
_OF_THE_PLASMA = ("dm", "dm_barycentric", "dm_excess", _TAU, "scattering_excess")
_POLARISED = ("rm", "rm_excess", "linear_fraction", "circular_fraction")
_OF_THE_PULSE = ("w50", "w10", "equivalent_width", *_POLARISED)
_DIM = "orbital_phase"
_MOST_BINS = 100_000


def binned(track: xr.Dataset, n: int) -> xr.Dataset:
    """See the accessor's `binned`."""
    if isinstance(n, bool) or not isinstance(n, numbers.Integral) or not 0 < n <= _MOST_BINS:
        raise ParameterError(f"n must be a number of bins from 1 to {_MOST_BINS}, not {n!r}.")
    needs = "flux", "flux_err", "flux_upper", "scattering_detected"
    track = observed_epochs(tidied(track, "binned()", needs), "binned()")
    place = np.minimum(track[_DIM].values % 1 * n, n - 1).astype(int)
    ok, steady = track["status"].values == "ok", trusted(track)
    columns = dict(zip(("flux", "flux_err"), _plain_means(place, n, *fluxes(track)), strict=True))
    for name in (*_OF_THE_PLASMA, *_OF_THE_PULSE):
        if name in track:
            used = steady if name in _OF_THE_PLASMA else ok
            values, errors = (
                track[name].values,
                track[f"{name.removesuffix('_barycentric')}_err"].values,
            )
            means = np.full((n, 2), np.nan)
            for index in np.unique(place[used]):
                here = used & (place == index)
                means[index] = weighted_mean(values[here], errors[here])
            columns[name] = means[:, 0]
            columns |= {} if name == "dm_barycentric" else {f"{name}_err": means[:, 1]}
    # A τ cannot be negative, so a mean of values that are all consistent with 0 would seem real.
    scattered = np.bincount(place, steady & track["scattering_detected"].values, n)
    for name in _TAU, f"{_TAU}_err":
        columns[name][2 * scattered <= np.bincount(place, steady, n)] = np.nan
    if "rm" in track:
        columns |= _linear_with_limits(track, place, columns)
    count, detected = np.bincount(place, minlength=n), np.bincount(place[ok], minlength=n)
    status = np.where(detected, "ok", np.where(count, "no pulse", "no epochs"))
    variables = {
        name: VARIABLES[name].variable(column, (_DIM,)) for name, column in columns.items()
    }
    variables |= {
        "status": xr.Variable(_DIM, status, {"long_name": "whether any epoch has a pulse"}),
        "n_epochs": xr.Variable(_DIM, count, {"long_name": "number of epochs in the bin"}),
        "n_detected": xr.Variable(_DIM, detected, {"long_name": "number of them with a pulse"}),
        "conjunction_phase": VARIABLES["conjunction_phase"].variable(conjunction_of(track)),
        "ref_freq": track["ref_freq"].variable,
    }
    centres = VARIABLES[_DIM].variable((np.arange(n) + 0.5) / n, (_DIM,))
    return xr.Dataset(variables, {_DIM: centres}, {"source": track.attrs.get("source", "")})


def weighted_mean(
    values: np.ndarray, errors: np.ndarray, scattered: bool = True
) -> tuple[float, float]:
    """With its error. If `scattered`, that is raised where the values differ beyond theirs."""
    known = np.isfinite(values) & (errors > 0) & np.isfinite(errors)
    if not known.any():
        held = values[np.isfinite(values) & np.isnan(errors)]
        return (float(held.mean()) if len(held) else np.nan), np.nan
    values, weights = values[known], errors[known] ** -2.0
    mean = np.average(values, weights=weights)
    scatter = weights @ (values - mean) ** 2 / max(len(values) - 1, 1)
    return float(mean), float(np.sqrt(max(scatter * scattered, 1) / weights.sum()))


def _linear_with_limits(
    track: xr.Dataset, place: np.ndarray, columns: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Where most epochs have only a limit on L/I, the mean of the others would be too high.

    The bin then gets a limit: the mean of the limits and the values.
    """
    value, limit = (track[f"linear_fraction{end}"].values for end in ("", "_upper"))
    n, either = len(columns["rm"]), np.fmax(value, limit)
    limits, known = (np.bincount(place, np.isfinite(each), n) for each in (limit, either))
    limited = 2 * limits > known
    mean = np.bincount(place, np.nan_to_num(either), n) / np.maximum(known, 1)
    names = "linear_fraction", "linear_fraction_err"
    kept = {name: np.where(limited, np.nan, columns[name]) for name in names}
    return kept | {"linear_fraction_upper": np.where(limited, mean, np.nan)}


def _plain_means(
    place: np.ndarray, n: int, values: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Weights would favour the undetected epochs, whose errors hold no error of τ."""
    known = np.isfinite(values) & np.isfinite(errors)
    place, values, errors = place[known], values[known], errors[known]
    count = np.bincount(place, minlength=n).astype(float)
    count[count == 0] = np.nan
    mean = np.bincount(place, values, n) / count
    scatter = np.bincount(place, (values - mean[place]) ** 2, n) / np.maximum(count - 1, 1)
    return mean, np.sqrt(np.maximum(np.bincount(place, errors**2, n) / count, scatter) / count)
