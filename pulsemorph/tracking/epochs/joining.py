"""Joining the bands that were observed at once into one spectrum."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
import xarray as xr

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.policy import POLICY
from pulsemorph.model.labelled import grid_of, per_channel
from pulsemorph.spectra.contract import (
    SECONDS_PER_DAY,
    band_centre,
    bin_centres,
    join_mjd,
    new_spectrum,
    text_of,
    values_of,
)
from pulsemorph.spectra.dispersion import dispersion_delay
from pulsemorph.spectra.resampling.shifting import phase_ramp
from pulsemorph.tracking.epochs.identity import Identity, calibrator_reason

_LEAST_DURATION = 2e-3  # in s, for spectra that state none
_RECENT = 4  # of the epochs before a spectrum, which it may belong to


def simultaneous(outlines: Sequence[xr.DataArray | None]) -> list[list[int]]:
    """The positions of the spectra that make each epoch, lowest band first."""
    dated = {i: da for i, da in enumerate(outlines) if da is not None and _can_be_joined(da)}
    sets: list[list[int]] = []
    for i in sorted(dated, key=lambda i: _number(dated[i], "mjd")):
        for each in sets[-_RECENT:]:
            if all(_are_partners(dated[other], dated[i]) for other in each):
                each.append(i)
                break
        else:
            sets.append([i])
    sets = [sorted(each, key=lambda i: band_centre(dated[i])) for each in sets]
    return sorted(sets + [[i] for i in range(len(outlines)) if i not in dated])


def joined(bands: Sequence[xr.DataArray]) -> xr.DataArray:
    """On the clock, and with the DMs, of the first; and in as many bins as the coarsest has."""
    if len(bands) == 1:
        return bands[0]
    first, bins = bands[0], min(da.sizes["phase"] for da in bands)
    if any(grid_of(da).samples != da.sizes["phase"] for da in bands):
        raise SpectrumError("Only whole turns can be joined. Leave out join_bands=True.")
    freq = np.concatenate([values_of(da, "freq") for da in bands])
    order = np.argsort(freq)
    coords = {str(name): v for name, v in first.coords.variables.items() if not v.ndim}
    for name in "channel_width", "freq_offset":
        each = np.concatenate([per_channel(da, name, 0.0) for da in bands])
        coords[name] = xr.Variable("freq", each[order])
    for name in "time_offset", "noise":
        coords.pop(name, None)
    coords["freq"] = xr.Variable("freq", freq[order])
    coords["phase"] = xr.Variable("phase", bin_centres(bins))
    coords["align_freq"] = xr.Variable((), _number(first, "align_freq", band_centre(first)))
    values = np.vstack([_on_clock_of(first, da, bins) for da in bands])[order]
    masked = "\n".join(filter(None, (text_of(da, "masked") for da in bands)))
    attrs = {k: v for k, v in first.attrs.items() if k != "jitter"} | {"masked": masked}
    return new_spectrum(xr.Variable(("freq", "phase"), values, attrs), coords)


def _on_clock_of(first: xr.DataArray, da: xr.DataArray, bins: int) -> np.ndarray:
    grid, period = grid_of(da), _number(first, "period")

    def date(each: xr.DataArray) -> np.ndarray:
        """Of phase 0 in each channel of `da`, had it been recorded like this, after `first`'s."""
        days = join_mjd(_number(each, "mjd")) - join_mjd(_number(first, "mjd"))
        seconds = sum(_number(each, name, 0.0) for name in ("mjd_residual", "backend_delay"))
        align = _number(each, "align_freq", band_centre(each))
        sweep = dispersion_delay(_number(each, "dm_incoherent"), grid.freq, align)
        return np.asarray(float(days * SECONDS_PER_DAY) + seconds + sweep)

    # The mean of the two spin frequencies allows for a steady change between the two dates.
    turns = (date(da) - date(first)) * (1 / period + 1 / grid.span) / 2
    turns += grid.start / grid.span - 0.5 / bins
    # Dropping harmonics keeps the noise white, which smoothing to the wider bins would not.
    harmonics = scipy.fft.rfft(da.values, norm="forward")[:, : bins // 2 + 1]
    harmonics = harmonics * phase_ramp(-turns * bins, bins)
    return np.asarray(scipy.fft.irfft(harmonics, bins, norm="forward"), np.float32)


def _can_be_joined(da: xr.DataArray) -> bool:
    is_dated = np.isfinite(_number(da, "mjd"))
    return bool(is_dated and "phase" in da.dims and not calibrator_reason(da))


def _are_partners(first: xr.DataArray, second: xr.DataArray) -> bool:
    """The middle of each must lie within the other, and two telescopes have no clock in common."""
    pair = first, second
    shorter = max(min(_number(da, "duration", 0.0) for da in pair), _LEAST_DURATION)
    return (
        abs(_number(first, "mjd") - _number(second, "mjd")) * SECONDS_PER_DAY < shorter / 2
        and text_of(first, "telescope") == text_of(second, "telescope")
        and not Identity.of(first).differs_from(Identity.of(second))
        and not POLICY.bands_overlap(
            *(np.sort(values_of(da, "freq"))[[0, -1]].tolist() for da in pair)
        )
    )


def _number(da: xr.DataArray, name: str, default: float = np.nan) -> float:
    return float(values_of(da, name)) if name in da.coords else default
