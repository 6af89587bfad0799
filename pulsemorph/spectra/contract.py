"""What a dynamic spectrum is: its coordinates, their units, and the checks on them."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph.arguments import refuses_unknown_keywords
from pulsemorph.errors import SpectrumError
from pulsemorph.spectra import safeguards
from pulsemorph.spectra.fields import Field, by_name, document_schema, group_schema
from pulsemorph.spectra.stokes import RM_COORDINATES, RM_UNIT, STOKES, are_stokes, has_stokes
from pulsemorph.spectra.xarray_internals import assembled, shallow_copy
from pulsemorph.units import DM_UNIT, in_units, unit_factor

CORE_DIMS = ("freq", "time", "phase")
SECONDS_PER_DAY = 86400


def _optional(name: str, unit: str, meaning: str, *dims: str) -> Field:
    return Field(name, unit, meaning, dims, required=False)


COORDINATES = by_name(
    Field("freq", "MHz", "channel centre", ("freq",)),
    _optional("time", "s", "sample centre", "time"),
    _optional("phase", "turn", "bin centre", "phase"),
    _optional("period", "s", "folding period"),
    _optional("dm_incoherent", DM_UNIT, "DM removed between channels"),
    _optional("dm_coherent", DM_UNIT, "DM removed inside channels"),
    _optional("channel_width", "MHz", "channel width", "freq"),
    _optional("noise", "", "standard deviation of one sample", "freq"),
    _optional("time_offset", "s", "added to the time of the channel's samples", "freq"),
    _optional("freq_offset", "MHz", "added to freq, to give the centroid of the data", "freq"),
    _optional("mjd", "d", "UTC at the telescope of time or phase 0, at align_freq"),
    _optional("mjd_residual", "s", "added to mjd, which alone holds only microseconds"),
    _optional("align_freq", "MHz", "frequency that dedispersion left unshifted"),
    _optional("duration", "s", "integration time"),
    _optional("backend_delay", "s", "added to times of arrival"),
    _optional("rm_removed", RM_UNIT, "RM removed between channels, about align_freq"),
    _optional("rm_coherent", RM_UNIT, "RM removed inside channels"),
    _optional("rm_header", RM_UNIT, "RM that the file states, or 0"),
)

_SQUARES = _optional("freq_squared", "MHz2", "shows whether channels were averaged", "freq")
_LOWEST_MHZ, _HIGHEST_MHZ = 8.0, 1e6
_POSITIVE = ("freq", "period", "align_freq")
_FINITE = ("freq", "period", "time", "phase", "dm_incoherent", "dm_coherent", *RM_COORDINATES)


@refuses_unknown_keywords("Unknown coordinate {!r}", SpectrumError)
def from_array(
    values: ArrayLike,
    *,
    freq: ArrayLike,
    time: ArrayLike | None = None,
    phase: ArrayLike | None = None,
    period: float | None = None,
    dm_coherent: float = 0.0,
    dm_incoherent: float = 0.0,
    channel_width: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    time_offset: ArrayLike | None = None,
    freq_offset: ArrayLike | None = None,
    mjd: float | None = None,
    mjd_residual: float | None = None,
    align_freq: float | None = None,
    duration: float | None = None,
    backend_delay: float | None = None,
    stokes: bool = False,
    rm_removed: float | None = None,
    rm_coherent: float | None = None,
    rm_header: float | None = None,
) -> xr.DataArray:
    """Label a bare (channel, sample) array as a dynamic spectrum.

    Give `freq`, and either `time` for a burst or `period` for a folded pulse. Astropy quantities
    are converted to the units below.

    Parameters
    ----------
    values : array_like
        Intensities over (channel, sample). Masked entries become NaN.
    freq : array_like
        The centre of each channel, in MHz.
    time : array_like, optional
        The centre of each sample, in s.
    phase : array_like, optional
        The centre of each bin, in turns. With `period`, the default is the bins of one turn.
    period : float, optional
        The folding period, in s.
    dm_coherent : float, default 0
        The DM that was removed inside channels, in pc cm⁻³.
    dm_incoherent : float, default 0
        The DM that was removed between channels, in pc cm⁻³.
    channel_width : float or array_like, optional
        The width of each channel, in MHz. The default comes from the spacing of `freq`.
    noise : float or array_like, optional
        The standard deviation of one sample, in each channel.
    time_offset : float or array_like, optional
        Seconds to add to the times of each channel's samples.
    freq_offset : float or array_like, optional
        MHz to add to `freq`, to give the centroid of each channel's data.
    mjd : float, optional
        The UTC date at the telescope of time or phase 0, at `align_freq`.
    mjd_residual : float, optional
        Seconds to add to `mjd`, which alone is precise only to about a microsecond.
    align_freq : float, optional
        The frequency that dedispersion left unshifted, in MHz.
    duration : float, optional
        The integration time, in s.
    backend_delay : float, optional
        Seconds to add to times of arrival.
    stokes : bool, default False
        True if `values` are I, Q, U and V, over (4, channel, sample).
    rm_removed : float, optional
        The RM that was removed between channels, in rad m⁻². With `stokes`, the default is 0.
    rm_coherent : float, optional
        The RM that was removed inside channels, in rad m⁻². With `stokes`, the default is 0.
    rm_header : float, optional
        The RM that is expected, in rad m⁻². `rebin` derotates at it before it averages channels.

    Returns
    -------
    xarray.DataArray
        The spectrum, over (`freq`, `time`) or (`freq`, `phase`), after `stokes` if asked for.

    Examples
    --------
    >>> import numpy as np
    >>> import pulsemorph as pm
    >>> da = pm.from_array(np.zeros((16, 64)), freq=np.linspace(400, 800, 16), period=0.5)
    >>> dict(da.sizes)
    {'freq': 16, 'phase': 64}
    """
    if hasattr(mjd, "jd1"):
        date = mjd.utc  # type: ignore[union-attr]
        mjd, extra = split_mjd(Fraction(date.jd1) + Fraction(date.jd2) - Fraction(4800001, 2))
        mjd_residual = extra + in_units("mjd_residual", mjd_residual or 0.0, "s")
    if hasattr(values, "unit") and noise is not None:
        noise = in_units("noise", noise, values.unit)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    data: Any = values if hasattr(values, "dask") else np.asarray(values)
    if stokes and (data.ndim != 3 or len(data) != len(STOKES)):
        raise SpectrumError(
            f"stokes=True needs I, Q, U and V as (4, channel, sample), not shape {data.shape}."
        )
    if not stokes and data.ndim != 2:
        hint = " If these are I, Q, U and V, pass stokes=True." * (data.shape[:-2] == (4,))
        raise SpectrumError(
            f"values must be 2-D (channel, sample), not of shape {data.shape}.{hint}"
        )
    if time is not None and phase is not None:
        raise SpectrumError("Give time= for a burst or phase= for a folded profile, not both.")
    if time is None and phase is None:
        if period is None:
            raise SpectrumError("Give time= (s) for a burst, or period= (s) for a folded profile.")
        phase = bin_centres(data.shape[-1])
    axis = "phase" if time is None else "time"
    given = {
        "freq": freq,
        axis: phase if time is None else time,
        "period": period,
        "dm_coherent": dm_coherent,
        "dm_incoherent": dm_incoherent,
        "channel_width": channel_width,
        "noise": noise,
        "time_offset": time_offset,
        "freq_offset": freq_offset,
        "mjd": mjd,
        "mjd_residual": mjd_residual,
        "align_freq": align_freq,
        "duration": duration,
        "backend_delay": backend_delay,
        "rm_removed": rm_removed,
        "rm_coherent": rm_coherent,
        "rm_header": rm_header,
    }
    coords = {
        name: _coordinate(name, value, dict(zip(("freq", axis), data.shape[-2:], strict=True)))
        for name, value in given.items()
        if value is not None
    }
    labels = {"stokes": xr.Variable("stokes", np.array(STOKES))} if stokes else {}
    dims = (*labels, "freq", axis)
    return standardise(xr.DataArray(data, dims=dims, coords=labels | coords, name="intensity"))


def standardise(da: xr.DataArray, is_ours: bool = False) -> xr.DataArray:
    """Check `da`, and return it over (..., [stokes,] freq, sample) with standard coordinates.

    Attributes become coordinates, units are converted, and both DMs and `channel_width` are
    filled in. The samples are neither copied nor computed, and `da` is left as it was.
    With `is_ours`, it has just been made here, so no concatenation can have mislabelled it.
    """
    axis = sample_axis(da)
    da = _with_channel_dimension(da)
    last = ("stokes",) * has_stokes(da) + ("freq", axis)
    if da.dims[-len(last) :] != last:
        da = da.transpose(..., *last)
    given: dict[Any, xr.Variable] = dict(da.coords.variables)
    coords = _standard_coordinates(da.variable, given)
    if "noise" in given and "noise" not in coords:
        da = da.drop_vars("noise")
    out = shallow_copy(da, coords={n: v for n, v in coords.items() if v is not given.get(n)})
    out.attrs = {key: value for key, value in da.attrs.items() if key not in coords}
    if not is_ours:
        safeguards.check_concatenation(out)
    safeguards.remember(out)
    return out


def new_spectrum(
    samples: xr.Variable, given: dict[str, xr.Variable], name: str = "intensity"
) -> xr.DataArray:
    """`standardise` for variables that are not yet an array, and that nothing else refers to."""
    dims = samples.dims
    last = ("stokes",) * ("stokes" in dims) + ("freq", "phase" if "phase" in dims else "time")
    if dims[-len(last) :] != last:
        return standardise(assembled(samples, given, name))
    coords = _standard_coordinates(samples, given)
    others = {key: value for key, value in given.items() if key not in COORDINATES}
    samples.attrs = {key: value for key, value in samples.attrs.items() if key not in coords}
    out = assembled(samples, others | coords, name)
    safeguards.check_concatenation(out)
    safeguards.remember(out)
    return out


def _standard_coordinates(
    samples: xr.Variable, given: Mapping[str, xr.Variable]
) -> dict[str, xr.Variable]:
    """Those of the contract, checked. One that needs no change is the variable that was given."""
    axis, attrs, (nchan, nsample) = str(samples.dims[-1]), samples.attrs, samples.shape[-2:]
    if samples.dtype.kind not in "fiub":
        raise SpectrumError(f"The data must be real intensities, not {samples.dtype}.")
    if nchan < 1 or nsample < 2:
        raise SpectrumError(
            f"A spectrum needs a channel and two samples, not {dict(samples.sizes)}."
        )
    coords = {}
    for name, field in COORDINATES.items():
        if name in given:
            coords[name] = _checked(field, given[name])
        elif name in attrs and name not in CORE_DIMS:
            coords[name] = _checked(field, _coordinate(name, attrs[name], {"freq": nchan}))
    for name in ("freq", axis):
        if name not in coords:
            raise SpectrumError(
                f"The {name!r} coordinate is missing. Add it, in {COORDINATES[name].unit}, with "
                f"da.assign_coords({name}=...), or wrap the array with pm.from_array."
            )
    if axis == "phase" and "period" not in coords:
        raise SpectrumError(
            "A spectrum over 'phase' needs 'period'. Add it with da.assign_coords(period=seconds)."
        )
    freq = coords["freq"].values
    _check_axes(freq, coords[axis].values, axis)
    polarised = are_stokes(given.get("stokes"))
    safeguards.check_nothing_lost(given["freq"], coords if polarised else {*coords, "rm_removed"})
    for name in ("dm_incoherent", "dm_coherent", *RM_COORDINATES * polarised):
        if name not in coords:
            coords[name] = COORDINATES[name].variable(0.0)
    if axis == "time" and "time_offset" not in coords:
        # In a concatenation, xarray would give a burst without offsets those of another.
        coords["time_offset"] = COORDINATES["time_offset"].variable(0.0, ())
    if "channel_width" not in coords:
        coords["channel_width"] = COORDINATES["channel_width"].variable(_widths_from_spacing(freq))
    squares = given.get(_SQUARES.name)
    if squares is not None and not isinstance(squares.data, np.ndarray):
        squares = coords[_SQUARES.name] = squares.compute(scheduler="synchronous")
    if squares is None or not np.array_equal(squares.values, freq**2):
        if squares is not None and (
            corrected := safeguards.after_averaging(coords, squares, _widths_from_spacing(freq))
        ):
            coords |= {n: COORDINATES[n].variable(v.data, v.dims) for n, v in corrected.items()}
            coords.pop("noise", None)
        coords[_SQUARES.name] = _SQUARES.variable(freq**2)
    if coords["freq"].attrs.get(safeguards.NEEDS) != (needs := safeguards.needs(coords)):
        coords["freq"] = COORDINATES["freq"].variable(freq)
        coords["freq"].attrs[safeguards.NEEDS] = needs
    return coords


def band_centre(da: xr.DataArray) -> float:
    freq = values_of(da, "freq")
    return float(freq.min() + freq.max()) / 2


def values_of(da: xr.DataArray, name: str) -> np.ndarray:
    """A coordinate's values. `da[name]` would build a whole DataArray first, which is slow."""
    return da.coords.variables[name].values


def check_band(da: xr.DataArray) -> None:
    """Refuse frequencies that the atmosphere does not let through."""
    if not _LOWEST_MHZ < (highest := float(values_of(da, "freq").max())) < _HIGHEST_MHZ:
        raise SpectrumError(
            f"The band reaches {highest:.4g} MHz. Were its frequencies given in MHz? Convert them, "
            'or give their unit, as in da.freq.attrs["units"] = "GHz".'
        )


def sample_axis(da: xr.DataArray) -> str:
    """Which of "time" and "phase" the samples lie along. With both, time is a batch."""
    for axis in ("phase", "time"):
        if axis in da.dims:
            return axis
    raise SpectrumError(
        f"A spectrum needs a 'time' or 'phase' dimension, but this has {da.dims}. "
        "Rename it with da.rename(...), or wrap the array with pm.from_array."
    )


def batch_dims(da: xr.DataArray) -> list[str]:
    core = "freq", sample_axis(da)
    return [str(dim) for dim in da.dims if dim not in core]


def bin_centres(nbin: int) -> np.ndarray:
    return (np.arange(nbin) + 0.5) / nbin


def split_mjd(mjd: Fraction) -> tuple[float, float]:
    """An exact date as the `mjd` and `mjd_residual` coordinates."""
    rounded = float(mjd)
    return rounded, float((mjd - Fraction(rounded)) * SECONDS_PER_DAY)


def join_mjd(mjd: float, seconds: float = 0.0) -> Fraction:
    """The exact date that is `seconds` after `mjd`."""
    return Fraction(float(mjd)) + Fraction(float(seconds)) / SECONDS_PER_DAY


def json_schema() -> dict[str, Any]:
    dims = {
        "type": "array",
        "allOf": [{"contains": {"const": "freq"}}, {"contains": {"enum": ["time", "phase"]}}],
    }
    coords = group_schema(COORDINATES | by_name(_SQUARES), CORE_DIMS) | {
        "anyOf": [{"required": ["time"]}, {"required": ["phase"]}],
        "dependentRequired": {"phase": ["period"]},
    }
    return document_schema("pulsemorph dynamic spectrum", {"dims": dims, "coords": coords})


def _with_channel_dimension(da: xr.DataArray) -> xr.DataArray:
    if "freq" in da.dims:
        return da
    if "freq" in da.coords and da.coords["freq"].ndim == 0:
        return da.expand_dims("freq")
    raise SpectrumError(
        f"A spectrum needs a 'freq' dimension, but this has {da.dims}. "
        "Rename it with da.rename(...), or wrap the array with pm.from_array."
    )


def _coordinate(name: str, value: Any, sizes: dict[str, int]) -> xr.Variable:
    unit = COORDINATES[name].unit
    array = np.asarray(in_units(name, value, unit) if unit else value)
    dims = COORDINATES[name].dims if array.ndim or name in CORE_DIMS else ()
    expected = tuple(sizes[dim] for dim in dims)
    if array.shape != expected:
        raise SpectrumError(
            f"{name!r} has shape {array.shape}, but the data {sizes} call for {expected}. "
            "The array must be (channel, sample); transpose it if it is not."
        )
    return xr.Variable(dims, array)


def _checked(field: Field, variable: xr.Variable) -> xr.Variable:
    if hasattr(data := variable.data, "unit"):
        plain = in_units(field.name, data, field.unit or data.unit)
        variable = xr.Variable(variable.dims, plain)
        data = variable.data
    if data.dtype.kind == "m":
        seconds = variable.values / np.timedelta64(1, "s")
        variable = xr.Variable(variable.dims, seconds, {"units": "s"})
        data = variable.data
    if problem := field.problem(variable, CORE_DIMS):
        raise SpectrumError(f"The coordinate {problem}. Set it with da.assign_coords(...).")
    lazy = not isinstance(data, np.ndarray)
    conforms = not lazy and data.dtype == float and field.attrs.items() <= variable.attrs.items()
    values = data
    if not conforms:
        values = data.astype(float) * _unit_factor(field, variable.attrs.get("units"))
    if field.name == "channel_width":
        conforms = conforms and not np.signbit(values).any()
        values = abs(values)
    if not lazy:
        _check_range(field, values)
    return variable if conforms else xr.Variable(variable.dims, values, field.attrs)


def _check_range(field: Field, values: np.ndarray) -> None:
    if field.name == "noise" and (values < 0).any():
        raise SpectrumError("'noise' is a standard deviation, and cannot be negative.")
    if field.name not in (*_POSITIVE, *_FINITE) or not values.size:
        return
    least, most = (values.min(), values.max()) if values.ndim else (float(values),) * 2
    if field.name in _POSITIVE and not least > 0:
        raise SpectrumError(f"{field.name!r} must be positive, in {field.unit}.")
    if field.name in _FINITE and not (math.isfinite(least) and math.isfinite(most)):
        raise SpectrumError(f"{field.name!r} must be finite. Mask samples, not coordinates.")


def _unit_factor(field: Field, unit: str | None) -> float:
    if (factor := unit_factor(unit or "", field.unit) if field.unit else 1.0) is None:
        raise SpectrumError(
            f"{field.name!r} has units {unit!r}, which are unknown. Convert it to {field.unit}."
        )
    return factor


def _check_axes(freq: np.ndarray, samples: np.ndarray, axis: str) -> None:
    ordered = np.sort(freq)
    if (ordered[1:] == ordered[:-1]).any():
        raise SpectrumError("'freq' repeats a value. Average or drop the repeated channels.")
    step = (samples[-1] - samples[0]) / (samples.size - 1)
    grid = np.arange(samples.size) * step + samples[0]
    if step <= 0 or np.abs(samples - grid).max() > 0.02 * step:
        raise SpectrumError(
            f"{axis!r} must rise in even steps. Sort it, and mask samples with NaN "
            "instead of dropping them."
        )


def _widths_from_spacing(freq: np.ndarray) -> np.ndarray:
    """The distance to the nearer neighbour, so that a gap in the band widens no channel."""
    if freq.size == 1:
        return np.zeros(1)
    order = np.argsort(freq)
    gaps = np.diff(freq[order])
    widths = np.empty(freq.size)
    widths[order] = np.minimum(np.append(gaps, np.inf), np.insert(gaps, 0, np.inf))
    # A channel that stands alone between two gaps is no wider than the channels around it.
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(widths[order], 2, "edge"), 5)
    alone = widths[order] > 1.9 * nearby.min(axis=1)
    widths[order[alone]] = nearby[alone].min(axis=1)
    return widths


def text_of(da: xr.DataArray, name: str) -> str:
    """A label, which an array of several files keeps as a coordinate."""
    return str(da[name].item() if name in da.coords else da.attrs.get(name, ""))
