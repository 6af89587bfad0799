"""Telling a track's epochs apart by colour: by orbit, band or telescope."""

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.text import plain
from pulsemorph.spectra.turns import conjunction_of, wrapped

COLOURINGS = ("orbit", "band", "telescope", "none")
_MOST = 6
_SAME_BAND = 1.05  # a ratio of centre frequencies

Groups = list[tuple[str, str, np.ndarray]]


def colour_groups(result: xr.Dataset, colour: str | None) -> Groups:
    """Each group's label, colour and members. Epochs that are not told apart have no label.

    By default they are told apart by telescope, or else by band, if there are several.
    """
    if colour is not None and colour not in COLOURINGS:
        raise ParameterError(f"colour must be one of {', '.join(COLOURINGS)}, not {colour!r}.")
    shown = np.isin(result["status"].values, ("ok", "no pulse", "not converged"))
    makers = {"telescope": _telescopes, "band": _bands, "orbit": _orbits}
    needs = {"telescope": "telescope", "band": "centre_freq", "orbit": "orbital_phase"}
    for kind in makers if colour is None else {colour} - {"none"}:
        if colour is None and (kind == "orbit" or needs[kind] not in result.variables):
            continue
        if needs[kind] not in result.variables:
            cure = "Track a binary pulsar with par=." if kind == "orbit" else "Plot a whole track."
            raise ParameterError(f'colour="{kind}" needs {needs[kind]}. {cure}')
        groups = makers[kind](result, shown) if shown.any() else []
        if len(groups) > (colour is None):
            shades = np.resize(marks.CYCLE, len(groups)).tolist()
            return [(name, shade, at) for (name, at), shade in zip(groups, shades, strict=True)]
    return [("", marks.INK, np.ones(len(shown), bool))]


def _telescopes(result: xr.Dataset, shown: np.ndarray) -> list[tuple[str, np.ndarray]]:
    names = result["telescope"].values.astype(str)
    return [
        (plain(name).lstrip("_")[:20] or "Unnamed", names == name)
        for name in np.unique(names[shown])
    ]


def _bands(result: xr.Dataset, shown: np.ndarray) -> list[tuple[str, np.ndarray]]:
    freq = result["centre_freq"].values
    centres = np.unique(freq[shown])
    band = np.searchsorted(centres[1:][centres[1:] > _SAME_BAND * centres[:-1]], freq, "right")
    members = (shown & (band == each) for each in np.unique(band[shown]))
    return [(f"{np.median(freq[at]):.4g} MHz", at) for at in members]


def _orbits(result: xr.Dataset, shown: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Counted from the first, and from one inferior conjunction to the next."""
    if "orbital_period" not in result.attrs or "mjd" not in result.variables:
        raise ParameterError(
            'colour="orbit" needs mjd and the attribute orbital_period. Track again with par=.'
        )
    phase = wrapped(result["orbital_phase"].values, conjunction_of(result))
    turns = result["mjd"].values / result.attrs["orbital_period"] - phase
    shown = shown & np.isfinite(turns)
    orbit = np.rint(turns - turns[shown].min(initial=np.inf)) + 1
    numbers = np.unique(orbit[shown]).astype(int)
    runs = np.array_split(numbers, min(len(numbers), _MOST)) if len(numbers) else []
    return [
        (f"Orbits {run[0]}–{run[-1]}" if len(run) > 1 else f"Orbit {run[0]}", np.isin(orbit, run))
        for run in runs
    ]
