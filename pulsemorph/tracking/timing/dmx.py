"""Writing a track's DMs as the DMX lines of a par file."""

import json
import os
import warnings

import numpy as np
import xarray as xr

from pulsemorph.errors import PulsemorphWarning
from pulsemorph.io.common.atomic import replacing
from pulsemorph.spectra.contract import SECONDS_PER_DAY
from pulsemorph.tracking.results.tidying import trusted
from pulsemorph.tracking.timing.barycentre import solar_wind_dm

FORMAT_VERSION = 1

_TEMPO_CONSTANT = 1 / 2.41e-4
_LEAST_REACH = 60.0  # seconds on each side of an epoch


def write_dmx(track: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """One range for each epoch, or for epochs that were observed at once. None overlap."""
    measured = (track["status"] == "ok").values & (track["dm_err"] > 0).values
    measured &= np.isfinite(track["mjd"].values + track["dm_err"].values)
    used = np.flatnonzero(measured & trusted(track))
    if changed := measured.sum() - len(used):
        message = f"{path} leaves out {changed} epochs whose shape changed, which can bias DM."
        warnings.warn(message, PulsemorphWarning, stacklevel=2)
    track = track.isel(epoch=used[np.argsort(track["mjd"].values[used], kind="stable")])
    lines = [f"# pulsemorph dmx format {FORMAT_VERSION}"]
    lines += [f"# {changed} epochs whose shape changed are left out."] * bool(changed)
    if len(used):
        lines += _lines(track)
    else:
        message = f"{path} has no DMX lines: they need a fitted DM and an mjd."
        warnings.warn(message, PulsemorphWarning, stacklevel=2)
    with replacing(path) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="ascii", newline="\n")


def _solar_wind(track: xr.Dataset) -> tuple[np.ndarray | float, str]:
    """The DM that a timing program will add for the track's par file, and what to say of it."""
    density = float(track.attrs.get("par_solar_wind", 0.0))
    direction = json.loads(track.attrs.get("direction", "null"))
    if np.isfinite(density) and density and direction:
        wind = solar_wind_dm(track["mjd"].values, np.array(direction), density)
        return wind, f"The solar wind of NE_SW {density!r} is taken out. Keep that in the par file."
    advice = "The DMX values hold the solar wind. Give the par file NE_SW 0 and no other wind."
    if density:
        message = f"The par file's solar wind cannot be computed here. {advice}"
        warnings.warn(message, PulsemorphWarning, stacklevel=3)
    return 0.0, advice


def _lines(track: xr.Dataset) -> list[str]:
    corrected = "doppler" in track and bool(track["doppler"].notnull().all())
    scale = track["doppler"].values if corrected else 1.0
    scale = scale * track.attrs.get("dispersion_constant", _TEMPO_CONSTANT) / _TEMPO_CONSTANT
    reference = float(track.attrs.get("par_dm", (track["dm"] - track["dm_offset"]).median()))
    wind, advice = _solar_wind(track)
    offsets, weights = (
        scale * track["dm"].values - reference - wind,
        (scale * track["dm_err"].values) ** -2,
    )
    mjd = track["mjd"].values
    length = np.nan_to_num(np.broadcast_to(track.get("duration", 0.0), mjd.shape))
    apart = np.diff(mjd) * SECONDS_PER_DAY > np.maximum(
        np.minimum(length[1:], length[:-1]) / 2, 1e-3
    )
    firsts = np.flatnonzero(np.append(True, apart))
    reach = np.maximum(length / 2, _LEAST_REACH) / SECONDS_PER_DAY
    starts, ends = (
        np.minimum.reduceat(mjd - reach, firsts),
        np.maximum.reduceat(mjd + reach, firsts),
    )
    # A TOA lies up to a turn after its epoch's date.
    toas = np.where(track["toa_mjd"].notnull(), track["toa_mjd"], mjd)
    between = (np.maximum.reduceat(toas, firsts)[:-1] + np.minimum.reduceat(toas, firsts)[1:]) / 2
    starts[1:], ends[:-1] = np.maximum(starts[1:], between + 1e-9), np.minimum(ends[:-1], between)
    total = np.add.reduceat(weights, firsts)
    means, dates = (np.add.reduceat(weights * each, firsts) / total for each in (offsets, mjd))
    lines = [
        f"# {'Barycentric' if corrected else 'Topocentric'} DMs, as offsets from {reference!r}.",
        "# Add these lines to a par file that has that DM, and no DM1, DM2 or other DMX.",
        f"# {advice}",
    ]
    for i, error in enumerate(total**-0.5):
        lines += [
            f"DMX_{i + 1:04d} {means[i]:.10e} 0 {error:.4e}",
            f"DMXEP_{i + 1:04d} {dates[i]:.10f}",
            f"DMXR1_{i + 1:04d} {starts[i]:.10f}",
            f"DMXR2_{i + 1:04d} {ends[i]:.10f}",
        ]
    return lines
