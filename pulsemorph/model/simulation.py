"""Simulated spectra, for trying things out."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph.arguments import refuses_unknown_keywords
from pulsemorph.errors import ParameterError
from pulsemorph.model.labelled import evaluate_model
from pulsemorph.model.parameters import every_parameter, in_own_units
from pulsemorph.spectra.contract import COORDINATES, from_array, standardise
from pulsemorph.spectra.stokes import RM_UNIT, STOKES, faraday_angle, stokes_i
from pulsemorph.units import converts_units, in_units

_BURST_TIMES = (np.arange(162) + 0.5) * 0.98304e-3
_MAX_CHANNELS = 2**18
_MAX_SAMPLES = 2**27
# The defaults and the units.
_POLARISATION = {
    "rm": (0.0, RM_UNIT),
    "linear_fraction": (0.5, ""),
    "circular_fraction": (0.0, ""),
    "position_angle": (0.0, "deg"),
}


@refuses_unknown_keywords("Unknown parameter {!r}")
@converts_units(
    **{name: each.unit for name, each in every_parameter().items()},
    **{name: field.unit for name, field in COORDINATES.items()},
    ref_freq="MHz",
    scintillation_bandwidth="MHz",
    rm=RM_UNIT,
    position_angle="deg",
)
def simulate(
    parameters: Mapping[str, Any] | None = None,
    *,
    freq: ArrayLike | None = None,
    time: ArrayLike | None = None,
    phase: ArrayLike | None = None,
    period: float | None = None,
    nchan: int = 1024,
    nbin: int = 256,
    dm_incoherent: float | None = None,
    dm_coherent: float | None = None,
    snr: float | None = 100.0,
    scintillation_bandwidth: float | None = None,
    upsample: Any = "auto",
    wrap: str = "exact",
    seed: int | np.random.Generator | None = None,
    dm: ArrayLike | None = None,
    dm_index: ArrayLike | None = None,
    scattering_timescale: ArrayLike | None = None,
    scattering_index: ArrayLike | None = None,
    amplitude: ArrayLike | None = None,
    spectral_index: ArrayLike | None = None,
    spectral_running: ArrayLike | None = None,
    arrival_time: ArrayLike | None = None,
    burst_width: ArrayLike | None = None,
    ref_freq: float | None = None,
    screen: str = "thin",
    width_index: float | None = None,
    component_dm: ArrayLike | None = None,
    drift: ArrayLike | None = None,
    stokes: bool = False,
    rm: float | None = None,
    linear_fraction: ArrayLike | None = None,
    circular_fraction: ArrayLike | None = None,
    position_angle: ArrayLike | None = None,
) -> xr.DataArray:
    """Make a dynamic spectrum of the model plus Gaussian noise.

    The default is a burst in CHIME's band, at CHIME/FRB's sampling. With `period`, the pulse is
    folded. For several components, give a list with one value for each.

    Parameters
    ----------
    parameters : dict, optional
        The model's parameters by name. A keyword takes precedence over an entry here.
    freq : array_like, optional
        The channel centres, in MHz. The default is `nchan` channels from 400 to 800 MHz.
    time : array_like, optional
        The sample centres of a burst, in s.
    phase : array_like, optional
        The bin centres of a folded pulse, in turns. The default is `nbin` bins over one turn.
    period : float, optional
        The folding period, in s.
    nchan : int, default 1024
        The number of channels, if `freq` is not given.
    nbin : int, default 256
        The number of bins of a folded pulse, if `phase` is not given.
    dm_incoherent : float, optional
        The DM removed between channels. The default is `dm`.
    dm_coherent : float, optional
        The DM removed inside channels. The default is `dm_incoherent` for a folded pulse, and 0 for
        a burst.
    snr : float or None, default 100
        The S/N of the whole pulse, to which the noise is scaled. None adds no noise.
    scintillation_bandwidth : float, optional
        If given, the channels are multiplied by exponentially distributed gains that are correlated
        over this many MHz.
    upsample : (int, int) or "auto", default "auto"
        The number of points in frequency and in time that are averaged in each sample.
    wrap : {"exact", "two-period"}, default "exact"
        For a folded pulse, "exact" sums all turns, and "two-period" is the paper's mean of two.
    seed : int or numpy.random.Generator, optional
        The source of the random numbers.
    dm : float, optional
        The total dispersion measure, in pc cm⁻³. The default is `dm_incoherent`, or else 0.
    dm_index : float, optional
        The exponent of the dispersion law. The default is −2.
    scattering_timescale : float, optional
        The scattering time at `ref_freq`, in s. The default is 0.
    scattering_index : float, optional
        The exponent of the scattering law. The default is −4.
    amplitude : float or list of float, optional
        The base-10 logarithm of the amplitude at `ref_freq`. The default is 0.
    spectral_index : float or list of float, optional
        The spectral index at `ref_freq`. The default is 0.
    spectral_running : float or list of float, optional
        The running of the spectral index. The default is 0.
    arrival_time : float or list of float, optional
        The arrival time at `ref_freq`, in s. The default is 30% of the way through the data.
    burst_width : float or list of float, optional
        The Gaussian's standard deviation, in s. The default is 1/80 of the length of the data.
    ref_freq : float, optional
        The frequency to which the parameters refer, in MHz. The default is the band centre.
    screen : {"thin", "thick", "uniform", "anisotropic"}, default "thin"
        The shape of the scattering tail.
    width_index : float, optional
        The widths change as this power of frequency. The default is 0.
    component_dm : float or list of float, optional
        Each component's DM less `dm`. The default is 0.
    drift : float or list of float, optional
        Each component's extra delay for each MHz above `ref_freq`, in s/MHz. The default is 0.
    stokes : bool, default False
        Whether to make I, Q, U and V. Any of the four arguments below implies it. `snr` is of I.
    rm : float, optional
        The rotation measure, in rad m⁻². It also acts inside channels. The default is 0.
    linear_fraction : float or list of float, optional
        Each component's L/I. The default is 0.5.
    circular_fraction : float or list of float, optional
        Each component's V/I. The default is 0.
    position_angle : float or list of float, optional
        Each component's position angle at infinite frequency, in degrees. The default is 0.

    Returns
    -------
    xarray.DataArray
        The spectrum, over (`freq`, `time`) or (`freq`, `phase`), after `stokes` if it has that.

    Examples
    --------
    >>> import pulsemorph as pm
    >>> da = pm.simulate(nchan=16, period=0.5, arrival_time=[0.2, 0.23], burst_width=0.005, seed=0)
    >>> dict(da.sizes)
    {'freq': 16, 'phase': 256}
    """
    keywords = {
        "dm": dm,
        "dm_index": dm_index,
        "scattering_timescale": scattering_timescale,
        "scattering_index": scattering_index,
        "amplitude": amplitude,
        "spectral_index": spectral_index,
        "spectral_running": spectral_running,
        "arrival_time": arrival_time,
        "burst_width": burst_width,
        "ref_freq": ref_freq,
        "width_index": width_index,
        "component_dm": component_dm,
        "drift": drift,
        "rm": rm,
        "linear_fraction": linear_fraction,
        "circular_fraction": circular_fraction,
        "position_angle": position_angle,
    }
    parameters = {
        name: in_units(name, v, _POLARISATION[name][1])
        if name in _POLARISATION
        else in_own_units(name, v)
        for name, v in (parameters or {}).items()
    }
    values = {**parameters, **{k: v for k, v in keywords.items() if v is not None}}
    polarisation = {name: values.pop(name) for name in _POLARISATION if name in values}
    folded = period is not None or phase is not None
    if snr is not None and not snr > 0:
        raise ParameterError(f"snr must be positive, or None for no noise, not {snr!r}.")
    if time is None and not folded:
        time = _BURST_TIMES
    axis = phase if time is None else time
    shape = _checked_shape(
        nchan if freq is None else np.size(freq), nbin if axis is None else np.size(axis)
    )
    if freq is None:
        freq = 400 + (np.arange(nchan) + 0.5) * 400 / nchan
    if dm_incoherent is None:
        dm_incoherent = float(np.ravel(values.get("dm", 0.0))[0])
    blank = from_array(
        np.zeros(shape),
        freq=freq,
        time=time,
        phase=phase,
        period=period,
        dm_incoherent=dm_incoherent,
        dm_coherent=dm_incoherent * folded if dm_coherent is None else dm_coherent,
    )
    times = blank["phase"].values * float(blank["period"]) if time is None else blank["time"].values
    span = times[-1] - times[0]
    defaults = {"arrival_time": times[0] + 0.3 * span, "burst_width": span / 80}
    draw = partial(evaluate_model, blank, defaults | values, upsample, wrap, screen=screen)
    pulse = draw()
    if stokes or polarisation:
        count = max(np.size(value) for value in (defaults | values).values())
        parts = [draw(component=i).values for i in range(count)] if count > 1 else [pulse.values]
        pulse = _polarised(pulse, np.array(parts), polarisation)
    rng = np.random.default_rng(seed)
    if scintillation_bandwidth is not None:
        pulse.values *= _scintles(blank["freq"].values, scintillation_bandwidth, rng)[:, None]
    if snr is not None:
        intensity = stokes_i(pulse).values
        varying = intensity - intensity.mean(axis=1, keepdims=True)
        pulse.values += rng.normal(0, np.sqrt(np.sum(varying**2)) / snr, pulse.shape)
    return standardise(pulse)


def faraday_rotation(rm: float, freq: np.ndarray, width: np.ndarray | float) -> np.ndarray:
    """The factor on Q + iU, averaged over channels of this width."""
    low, high = freq - width / 2, freq + width / 2
    angle = faraday_angle(rm, np.sqrt(low * high), np.inf)
    return np.asarray(np.exp(2j * angle) * np.sinc(faraday_angle(rm, low, high) / np.pi))


def _polarised(pulse: xr.DataArray, parts: np.ndarray, given: dict[str, Any]) -> xr.DataArray:
    """`parts` are the components' total intensities, over (component, channel, sample)."""
    rm, linear, circular, angle = (
        _for_components(name, given.get(name, default), 1 if name == "rm" else len(parts))
        for name, (default, _) in _POLARISATION.items()
    )
    if (linear < 0).any() or (np.hypot(linear, circular) > 1 + 1e-9).any():
        raise ParameterError(
            "linear_fraction cannot be negative, and its square and that of circular_fraction "
            "cannot add up to more than 1. Give smaller fractions."
        )
    turn = faraday_rotation(rm[0], pulse["freq"].values, pulse["channel_width"].values)
    p = turn[:, None] * np.tensordot(linear * np.exp(2j * np.radians(angle)), parts, 1)
    values = np.array([pulse.values, p.real, p.imag, np.tensordot(circular, parts, 1)])
    return pulse.expand_dims(stokes=np.array(STOKES)).copy(data=values)


def _for_components(name: str, value: Any, count: int) -> np.ndarray:
    try:
        numbers = np.broadcast_to(np.asarray(value, float), count)
    except (TypeError, ValueError):
        numbers = np.full(count, np.nan)
    if not np.isfinite(numbers).all():
        each = f", or one for each of the {count} components" * (count > 1)
        raise ParameterError(f"Give {name} one value{each}, not {value!r}.")
    return numbers


def _checked_shape(nchan: int, nsample: int) -> tuple[int, int]:
    if not all(isinstance(n, int | np.integer) and n > 0 for n in (nchan, nsample)):
        raise ParameterError(
            f"nchan and nbin must be positive whole numbers, not {nchan!r} and {nsample!r}."
        )
    if nchan > _MAX_CHANNELS or int(nchan) * int(nsample) > _MAX_SAMPLES:
        raise ParameterError(
            f"{nchan:,} channels of {nsample:,} samples are too many to simulate. Ask for at most "
            f"{_MAX_CHANNELS:,} channels, and {_MAX_SAMPLES:,} samples in all."
        )
    return nchan, nsample


def _scintles(freq: np.ndarray, bandwidth: float, rng: np.random.Generator) -> np.ndarray:
    """The intensity of many paths with exponentially distributed delays: a Lorentzian ACF."""
    if not bandwidth > 0:
        raise ParameterError(f"scintillation_bandwidth must be positive, not {bandwidth!r}.")
    step = max(bandwidth / 8, np.ptp(freq) / 2**19)
    count = 2 ** int(np.ceil(np.log2(np.ptp(freq) / step + 256)))
    delays = 2 * np.pi * np.arange(count) / (count * step)
    paths = (rng.normal(size=count) + 1j * rng.normal(size=count)) * np.exp(-delays * bandwidth / 2)
    intensity = np.abs(np.fft.fft(paths)) ** 2
    return np.interp(freq - freq.min(), step * np.arange(count), intensity / intensity.mean())
