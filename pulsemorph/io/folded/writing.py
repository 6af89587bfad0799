"""Writing a folded spectrum as an archive."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import xarray as xr

from pulsemorph.errors import FormatError
from pulsemorph.io.common.atomic import replacing
from pulsemorph.io.common.base import PathLike, warn
from pulsemorph.io.common.polarisation import Polarimetry
from pulsemorph.io.common.smearing import Smearing
from pulsemorph.io.folded.archive import Archive, Row
from pulsemorph.io.formats.psrfits.writer import write_psrfits
from pulsemorph.io.formats.timer.writer import write_timer
from pulsemorph.spectra.contract import SECONDS_PER_DAY, join_mjd, standardise
from pulsemorph.spectra.dispersion import dispersion_delay
from pulsemorph.spectra.resampling.shifting import rotate
from pulsemorph.spectra.stokes import STOKES_ATTRS, derotated, faraday_angle, has_stokes

# Each format's writer, and the type in which it stores frequencies and the DM.
_WRITERS = {"psrfits": (write_psrfits, np.float64), "timer": (write_timer, np.float32)}
_ATTRS = ("source", "telescope", "ephemeris", "ra", "dec")
_NO_DATE = 50000.0


def write_archive(
    da: xr.DataArray, path: PathLike, *, format: str = "psrfits", dedispersed: bool = False
) -> None:
    """Write a folded spectrum, which may have `subint` and `stokes`, as "psrfits" or "timer".

    Samples are stored in 16 bits, and dispersed again unless `dedispersed`. A channel with any NaN
    gets zero weight. A spectrum with no `mjd`, such as a template, is given a nominal date.
    """
    if format not in _WRITERS:
        raise FormatError(f"{path}: format={format!r} is unknown. Choose psrfits or timer.")
    write, precision = _WRITERS[format]
    da = standardise(da)
    try:
        archive = _as_archive(da, path, dedispersed, precision)
    except FormatError as error:
        raise FormatError(f"{path}: {error}") from error
    if "mjd" not in da.coords:
        warn(path, f"has no date, so it is given MJD {_NO_DATE:.0f}. Use it only as a template.")
    dm_coherent = _single(da, "dm_coherent")
    if format == "timer" and not np.isclose(dm_coherent, archive.dm):
        warn(path, f"Timer cannot hold dm_coherent. Read it with dm_coherent={dm_coherent}.")
    if format == "timer" and archive.polarimetry and archive.polarimetry.rm_coherent:
        warn(path, "Timer cannot hold rm_coherent, so the channels will seem more depolarised.")
    with replacing(path) as temporary:
        write(archive, temporary)


def _as_archive(da: xr.DataArray, path: PathLike, dedispersed: bool, precision: type) -> Archive:
    stokes = has_stokes(da)
    if da.dims[: -2 - stokes] not in ((), ("subint",)) or da.dims[-1] != "phase":
        raise FormatError(
            f"an archive is ([subint,] [stokes,] freq, phase), not {da.dims}. Save as netCDF."
        )
    da = da if "subint" in da.dims else da.expand_dims("subint")
    nbin, phase = da.sizes["phase"], da.phase.values
    if abs((phase[-1] - phase[0]) * nbin - (nbin - 1)) > 1e-3:
        raise FormatError("an archive holds one whole turn, and this does not. Save as netCDF.")
    periods = _per_row(da, "period")
    durations = _per_row(da, "duration") if "duration" in da.coords else periods
    centre = _single(da, "align_freq", float(da.freq.min() + da.freq.max()) / 2)
    freq = (da.freq.values + _per_channel(da, "freq_offset")).astype(precision).astype(float)
    dm = _single(da, "dm_incoherent")
    stored_dm = float(precision(dm))
    delays = dispersion_delay(dm - stored_dm * dedispersed, freq, centre)
    turns = (delays + _per_channel(da, "time_offset")) / periods[:, None]
    shifts = turns * nbin + (phase[0] * nbin - 0.5)

    polarimetry = _polarimetry(da) if stokes else None
    put_back = _per_channel(da, "rm_removed") - (polarimetry.rm_removed if polarimetry else 0)

    def read_row(index: int) -> Row:
        planes = np.array(da.variable[index].values, float).reshape(-1, freq.shape[1], nbin)
        live = np.isfinite(planes).all(axis=(0, 2))
        planes[:, ~live] = 0
        if np.abs(shifts[index]).max() > 1e-9:
            planes = rotate(planes, -shifts[index])
        row = Row(planes[0], freq[index], live * (durations[index] or 1.0))
        if not stokes:
            return row
        angle = faraday_angle(put_back[index], freq[index], centre)
        return replace(row, polarised=derotated(planes, -angle)[1:])

    # A reader will assume the same again, and must not take it for a fact.
    dm_coherent = _single(da, "dm_coherent")
    as_assumed = da.attrs.get("dm_coherent_assumed") and dm_coherent == dm
    sign = -1 if freq[0, 0] > freq[0, -1] else 1
    return Archive(
        path=path,
        read_row=read_row,
        freq=freq[0],
        nbin=nbin,
        epochs=_epochs(da, periods, durations),
        periods=periods,
        durations=durations,
        dm=stored_dm,
        dedispersed=dedispersed,
        centre_freq=centre,
        channel_width=sign * float(np.median(da.channel_width)),
        smearing=None if as_assumed else Smearing(dm_coherent, stated=True),
        backend_delay=_single(da, "backend_delay"),
        attrs={name: str(da.attrs.get(name, "")) for name in _ATTRS},
        polarimetry=polarimetry,
    )


def _polarimetry(da: xr.DataArray) -> Polarimetry:
    """A header has one RM, which was removed or was not. Any other is put back into the data."""
    rm = float(da["rm_header"].mean()) or float(da["rm_removed"].mean())
    attrs = {name: int(da.attrs[name]) for name in STOKES_ATTRS[:2] if name in da.attrs}
    removed = rm * bool((da["rm_removed"] == rm).all())
    return Polarimetry(rm, removed, _single(da, "rm_coherent"), attrs=attrs)


def _epochs(da: xr.DataArray, periods: np.ndarray, durations: np.ndarray) -> list[Fraction]:
    if "mjd" not in da.coords:
        da = da.assign_coords(mjd=_NO_DATE)
    if not np.isfinite(da.mjd).all():
        raise FormatError("some dates are missing. Add them with da.assign_coords(mjd=...).")
    epochs = list(map(join_mjd, _per_row(da, "mjd"), _per_row(da, "mjd_residual")))
    if len(set(epochs)) > 1:
        return epochs
    # Rows that share one date follow each other, a whole number of turns apart.
    steps = np.maximum(np.rint(durations / periods), 1) * periods
    return [epochs[0] + Fraction(s) / SECONDS_PER_DAY for s in np.cumsum(steps) - steps]


def _per_channel(da: xr.DataArray, name: str) -> np.ndarray:
    variable = da.coords.variables.get(name, xr.Variable((), 0.0)).to_base_variable()
    return variable.set_dims({dim: da.sizes[dim] for dim in ("subint", "freq")}).values


def _per_row(da: xr.DataArray, name: str) -> np.ndarray:
    return _per_channel(da, name)[:, 0]


def _single(da: xr.DataArray, name: str, default: float = 0.0) -> float:
    values = np.unique(da[name]) if name in da.coords else [default]
    if len(values) > 1:
        raise FormatError(f"an archive holds one {name}, but it varies. Write a file for each.")
    return float(values[0])
