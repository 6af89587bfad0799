"""Writing a track's times of arrival as a tempo2 .tim file."""

import os
import warnings
from typing import Any
from urllib.parse import quote

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError, PulsemorphWarning
from pulsemorph.fitting.policy import POLICY
from pulsemorph.io.common.atomic import replacing
from pulsemorph.spectra.contract import join_mjd
from pulsemorph.tracking.results.bands import band_members
from pulsemorph.tracking.timing.sites import find_site

FORMAT_VERSION = 1

_TEXTS = ("file", "telescope", "status")
_NUMBERS = ("toa_mjd", "toa_residual", "toa_err", "toa_freq", "dm", "dm_err")
_OPTIONAL = ("dm_barycentric", "snr", "shape_changed")
_MJD_DECIMALS = 17
# tempo2 reads names and lines into buffers of fixed size.
_LONGEST_TEXT = 300

Columns = dict[str, np.ndarray]


def write_tim(
    track: xr.Dataset, path: str | os.PathLike[str], narrowband: list[Columns] | None = None
) -> None:
    """Write a line for each epoch of `track` that has status "ok" and a TOA.

    TOAs are topocentric UTC. `-pp_dm` is the barycentric DM if every line has one, and else the
    topocentric DM; the comment on the second line says which. With `narrowband`, from
    `subband_toas`, each epoch has a line for each band in its place, and no `-pp_dm`.
    """
    columns = _usable(_columns(track))
    if not len(columns["dm"]):
        warnings.warn(f"{path} has no TOAs: they need a pulse and an mjd.", PulsemorphWarning, 2)
    frame = "topocentric"
    if "dm_barycentric" in columns and np.isfinite(columns["dm_barycentric"]).all():
        frame, dm, barycentric = "barycentric", columns["dm"], columns["dm_barycentric"]
        doppler = np.divide(barycentric, dm, out=np.ones(dm.shape), where=dm != 0)
        columns |= {"dm": barycentric, "dm_err": columns["dm_err"] * abs(doppler)}
    kind = f"pp_dm is the {frame} DM"
    if narrowband is not None:
        columns, kind = _in_bands(columns, narrowband), "one for each sub-band"
    sites = {name: _site_code(name) for name in dict.fromkeys(columns["telescope"])}
    lines = [
        "FORMAT 1",
        f"C pulsemorph tim format {FORMAT_VERSION}: topocentric UTC TOAs; {kind}",
        *(_line(columns, row, sites[name]) for row, name in enumerate(columns["telescope"])),
    ]
    with replacing(path) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="ascii", newline="\n")


def subband_toas(track: xr.Dataset, bands: Any) -> list[Columns]:
    """For each band, every epoch's `toa_freq`, `toa_err` and `toa_residual` (after `toa_mjd`).

    A TOA is of the turn nearest the whole band's. It is NaN where the pulse is too faint.
    """
    members = band_members(track, bands)
    names = "freq", "delay", "delay_err", "delay_scattering_err", "flux", "flux_err"
    freq, delay, error, by_tail, flux, noise = (track[f"subband_{n}"].values for n in names)
    index, period = track["dm_index"].values, track["period"].values
    per_power = track.attrs["dispersion_constant"] * track["dm"].values
    toas = []
    for each in members:
        weight = np.where(each & (error > 0), error**-2, 0)
        total = np.where(weight.any(axis=1), weight.sum(axis=1), np.nan)
        power, late, tail = (
            np.nansum(weight * values, axis=1) / total
            for values in (freq ** index[:, None], delay, by_tail)
        )
        late += per_power * (power - track["toa_freq"].values ** index)
        snr = np.nansum(each * flux / noise, axis=1) / np.sqrt(np.maximum(each.sum(axis=1), 1))
        late = np.where(snr >= POLICY.toa_snr, late - period * np.round(late / period), np.nan)
        toas.append(
            {
                "toa_freq": power ** (1 / index),
                "toa_residual": track["toa_residual"].values + late,
                "toa_err": np.hypot(total**-0.5, tail),
                "snr": snr,
            }
        )
    return toas


def _in_bands(columns: Columns, narrowband: list[Columns]) -> Columns:
    rows = columns["row"]
    lines = {n: np.repeat(v, len(narrowband)) for n, v in columns.items() if not n.startswith("dm")}
    lines |= {
        n: np.transpose([band[n][rows] for band in narrowband]).ravel() for n in narrowband[0]
    }
    return {name: values[np.isfinite(lines["toa_residual"])] for name, values in lines.items()}


def _columns(track: xr.Dataset) -> Columns:
    if missing := [name for name in (*_TEXTS, *_NUMBERS) if name not in track.variables]:
        raise ParameterError(
            f"TOAs need {', '.join(missing)}, which this dataset lacks. Give a result of pm.track."
        )
    names = [name for name in (*_TEXTS, *_NUMBERS, *_OPTIONAL) if name in track.variables]
    if others := {dim for name in names for dim in track[name].dims} - {"epoch"}:
        raise ParameterError(f"TOAs must lie along 'epoch' alone. Select one of {others}.")
    shape = (track.sizes.get("epoch", 1),)
    return {"row": np.arange(shape[0])} | {
        name: np.broadcast_to(np.asarray(track[name], str if name in _TEXTS else float), shape)
        for name in names
    }


def _usable(columns: Columns) -> Columns:
    timed = np.isfinite(columns["toa_mjd"]) & np.isfinite(columns["toa_residual"])
    keep = timed & (columns["status"] == "ok")
    for name in _NUMBERS:
        keep &= np.isfinite(columns[name])
    for name in ("toa_mjd", "toa_err", "toa_freq", "dm_err"):
        keep &= columns[name] > 0
    if (dropped := timed & ~keep).any():
        warnings.warn(
            f"{dropped.sum()} of {timed.sum()} TOAs are left out (the first is from "
            f"{columns['file'][dropped][0]}), because their status is not 'ok' or their TOA or DM "
            "has no error. Look at those epochs in the table.",
            PulsemorphWarning,
            stacklevel=3,
        )
    return {name: values[keep] for name, values in columns.items()}


def _line(columns: Columns, row: int, site: str) -> str:
    toa = {name: values[row] for name, values in columns.items()}
    ticks = round(join_mjd(toa["toa_mjd"], toa["toa_residual"]) * 10**_MJD_DECIMALS)
    day, fraction = divmod(ticks, 10**_MJD_DECIMALS)
    fields = [
        _file_field(toa["file"]),
        _decimal(toa["toa_freq"]),
        f"{day}.{fraction:0{_MJD_DECIMALS}d}",
        _decimal(toa["toa_err"] * 1e6, digits=7),
        site,
    ]
    if "dm" in toa:
        fields += ["-pp_dm", _decimal(toa["dm"]), "-pp_dme", _decimal(toa["dm_err"], digits=7)]
    if np.isfinite(toa.get("snr", np.nan)):
        fields += ["-snr", f"{toa['snr']:.2f}"]
    if toa.get("shape_changed") == 1:
        fields += ["-shape", "changed"]
    return " ".join(fields)


def _decimal(value: float, digits: int | None = None) -> str:
    """`value` without an exponent, by default in as many digits as give it back exactly."""
    return np.format_float_positional(value, digits, fractional=False, trim="0")


def _file_field(name: str) -> str:
    """A word that starts as a path does. Readers take CHIME… for a comment, sim… for a command."""
    word = _word(name)
    return word if word.startswith(("/", "./", "../")) else f"./{word}"


def _site_code(telescope: str) -> str:
    if site := find_site(telescope):
        if site.caveat:
            warnings.warn(site.caveat, PulsemorphWarning, 2)
        return site.code
    code = _word(telescope.strip()).lstrip("-") or "unknown"
    warnings.warn(
        f"The telescope {str(telescope)!r} has no known site code, so its TOAs say {code!r}. "
        "If your timing program does not know that, set track['telescope'] to a code it knows.",
        PulsemorphWarning,
        stacklevel=2,
    )
    return code


def _word(text: str) -> str:
    return quote(text, safe="/+:=,", errors="backslashreplace")[-_LONGEST_TEXT:]
