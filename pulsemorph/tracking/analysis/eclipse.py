"""`track.fitburst.eclipse()`: the edges in each band and orbit, and the plasma beside them."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph._version import __version__
from pulsemorph.fitting.results.schema import labelled
from pulsemorph.spectra.turns import conjunction_of, wrapped
from pulsemorph.tracking.analysis.dips import Dips
from pulsemorph.tracking.analysis.eclipse_result.cautions import eclipse_warnings
from pulsemorph.tracking.analysis.eclipse_result.pictures import epoch_variables
from pulsemorph.tracking.analysis.eclipse_result.schema import FIELDS, OF_A_BAND
from pulsemorph.tracking.analysis.eclipses import frequency
from pulsemorph.tracking.analysis.eclipses.curve import LightCurve, spectrum_weights
from pulsemorph.tracking.analysis.eclipses.levels import Levelled
from pulsemorph.tracking.analysis.eclipses.model import EDGES, SIDES, Fit
from pulsemorph.tracking.analysis.eclipses.orbits import Orbits, orbit_numbers, with_own_edges
from pulsemorph.tracking.analysis.eclipses.scales import flux_scales
from pulsemorph.tracking.analysis.eclipses.search import Finding, search
from pulsemorph.tracking.analysis.eclipses.thresholds import THRESHOLDS
from pulsemorph.tracking.analysis.light_curve import observed_epochs
from pulsemorph.tracking.analysis.plasma import beside_edges, plasma_odds, quiet_dm
from pulsemorph.tracking.results.bands import band_members
from pulsemorph.tracking.results.tidying import tidied

_MOST_BANDS = 4
_OF_THE_BINARY = (
    *("orbital_period", "orbital_phase_origin", "projected_axis"),
    *("conjunction_distance", "conjunction_speed", "spin_down_power"),
)


def eclipse(track: xr.Dataset, bands: int | ArrayLike | None = None) -> xr.Dataset:
    """See the accessor's `eclipse`."""
    needs = "flux", "flux_err", "flux_upper", "centre_freq", "telescope", "subint", "snr"
    track = observed_epochs(tidied(track, "eclipse()", needs), "eclipse()")
    members, scales, conjunction = _members(track, bands), flux_scales(track), conjunction_of(track)
    curves = [LightCurve.of(track, scales, each) for each in members]
    plasma = plasma_odds(track, conjunction)
    found = search(LightCurve.of(track, scales), conjunction, plasma)

    values: dict[str, Any] = {n: [] if f.dims else np.nan for n, f in FIELDS.items()}
    numbers, moving = np.zeros(0, int), np.zeros(2)
    if found.fit:
        turns = track["mjd"].values / track.attrs.get("orbital_period", np.nan)
        orbit = orbit_numbers(track["orbital_phase"].values, turns, found.fit.middle)
        whole, orbits = with_own_edges(found.fit, orbit[found.curve.epoch])
        found, numbers, moving = replace(found, fit=whole), orbits.numbers, orbits.variance
        fits = [frequency.fit_band(whole, curve, len(orbit)) for curve in curves]
        rows = [_of_a_band(fit, moving) for fit in fits]
        values |= _of_orbits(orbits, orbit, track["mjd"].values) | beside_edges(track, whole)
        values |= _across_bands(track, scales[0], members, fits, rows, moving)
    else:
        rows = _without_eclipse(curves, found, conjunction)
    values |= _of_a_band(found.fit, moving) if found.fit else _not_shown(found)
    values["freq"] = (
        found.curve.mean_freq if len(found.curve) else track["centre_freq"].mean().item()
    )
    for row, curve, each in zip(rows, curves, members, strict=True):
        row["freq"] = curve.mean_freq if len(curve) else track["subband_freq"].values[each].mean()
    for name, field in OF_A_BAND.items():
        kind = str if field.kind == "text" else float
        values[f"subband_{name}"] = np.array([row.get(name, np.nan) for row in rows], kind)

    dips = Dips.of(track, found)
    values |= {"dip_start": dips.start, "dip_end": dips.end, "dip_phase": dips.phase}
    values |= {"off_fraction": dips.off_share, "log10_odds": found.log_odds / np.log(10)}
    values |= {"conjunction_phase": conjunction, "ref_freq": float(track["ref_freq"])}
    values["quiet_dm"] = quiet_dm(track)
    values["warnings"] = "\n".join(eclipse_warnings(track, found, dips, plasma > 0))
    coords = {"subband": np.arange(len(rows)), "orbit": numbers, "dip": np.arange(len(dips.end))}
    attrs = {"source": track.attrs.get("source", ""), "pulsemorph_version": __version__}
    attrs |= {name: track.attrs[name] for name in _OF_THE_BINARY if name in track.attrs}
    shares = found.fit.shares if found.fit else np.ones(len(found.curve))
    data = Levelled.of(found.curve, shares, found.off)
    drawn = epoch_variables(track, found.curve.epoch, data, scales[0])
    return xr.Dataset(labelled(FIELDS, values) | drawn, coords, attrs)


def _members(track: xr.Dataset, bands: Any) -> list[np.ndarray]:
    """For each band, which of the track's (epoch, subband) lie in it."""
    if bands is None and "subband_freq" not in track:
        return []
    if bands is None:
        # Each band must show its edges, so its flux must be well measured near them.
        snr = track["snr"].values[track["status"].values == "ok"]
        signal = np.median(snr) * np.sqrt(len(snr) / 20) if len(snr) else 0.0
        bands = int(np.clip((signal / THRESHOLDS.snr_at_an_edge) ** 2, 2, _MOST_BANDS))
        bands = min(bands - (bands == 3), int(track["subband_freq"].count("subband").max()))
        if bands < 2:
            return []
    return band_members(track, bands)


def _of_a_band(fit: Fit | None, moving: np.ndarray) -> dict[str, Any]:
    """Its variables of `OF_A_BAND`. `moving` is the variance that the orbits add to the edges."""
    if fit is None:
        return {"status": "uncertain"}
    data, errors = Levelled.of(fit.curve, fit.shares, fit.off), fit.errors
    values: dict[str, Any] = {"depth": fit.depth, "depth_err": errors[2]}
    values |= {"flux": np.median(data.level), "flux_scatter": data.scatter}
    if fit.depth < max(THRESHOLDS.errors * errors[2], THRESHOLDS.least_depth):
        shallow = fit.depth + errors[2] < THRESHOLDS.least_depth
        return values | {"status": "no eclipse" if shallow else "uncertain"}
    covariance = fit.covariance[:2, :2] + np.diag(moving)
    for side in np.flatnonzero(fit.observed):
        edge = EDGES[side]
        values |= {edge: fit.edges[side] % 1, f"{edge}_err": covariance[side, side] ** 0.5}
        values |= {f"{edge}_width": fit.widths[side], f"{edge}_width_err": errors[3 + side]}
    if fit.observed.all():
        values |= {"duration": fit.duration, "duration_err": np.sqrt(SIDES @ covariance @ SIDES)}
    unseen = " and ".join(np.array(EDGES)[~fit.observed])
    return values | {"status": f"{unseen} not observed" if unseen else "ok"}


def _not_shown(found: Finding) -> dict[str, Any]:
    return {"status": "no eclipse" if found.ruled_out else "uncertain"}


def _without_eclipse(
    curves: list[LightCurve], whole: Finding, conjunction: float
) -> list[dict[str, Any]]:
    """Low frequencies may be eclipsed all the same, so bands are searched until one is not."""
    rows = [_not_shown(whole) for _ in curves]
    for band, curve in enumerate(curves):
        if not (found := search(curve, conjunction)).fit:
            rows[band] = _not_shown(found)
            break
        rows[band] = _of_a_band(found.fit, np.zeros(2))
    return rows


def _of_orbits(orbits: Orbits, orbit: np.ndarray, mjd: np.ndarray) -> dict[str, Any]:
    values = {"orbit_mjd": np.array([mjd[orbit == number].mean() for number in orbits.numbers])}
    for side, edge in enumerate(EDGES):
        values[f"orbit_{edge}"] = orbits.edges[side] % 1
        values[f"orbit_{edge}_err"] = orbits.errors[side]
        values[f"{edge}_scatter"] = orbits.scatter[side]
    return values


def _across_bands(
    track: xr.Dataset,
    backends: np.ndarray,
    members: list[np.ndarray],
    all_fits: list[Fit | None],
    rows: list[dict[str, Any]],
    moving: np.ndarray,
) -> dict[str, float]:
    """The power laws of the duration and of each edge, and the cut-off."""
    bands = [band for band, fit in enumerate(all_fits) if fit]
    if not (fits := [fit for fit in all_fits if fit]):
        return {}
    covariance = frequency.joint_covariance(fits, len(backends))
    freq = np.array([fit.curve.mean_freq for fit in fits])
    measured = np.array([[*fit.edges, fit.depth] for fit in fits])
    timed = np.array([[edge in rows[band] for edge in EDGES] for band in bands])
    origin = fits[0].model.origin
    if np.any((SIDES * (measured[:, :2] - origin) <= 0)[timed]):
        origin = float(measured[:, :2].mean())
    values = {"index_origin": float(wrapped(origin, 0.5))}
    for name, signs in ("duration", [-1, 1, 0]), ("ingress", [-1, 0, 0]), ("egress", [0, 1, 0]):
        used = np.array([name in rows[band] for band in bands])
        picking = np.kron(np.eye(len(fits)), signs)[used]
        lengths = picking @ (measured.ravel() - origin)
        index, error = frequency.power_law(freq[used], lengths, picking @ covariance @ picking.T)
        if np.isfinite(index):
            # An edge that moves alike in all bands changes the length of which this is a power.
            error = np.hypot(error, index * np.sqrt(np.abs(signs[:2]) @ moving) / lengths.mean())
        values[f"{name}_index"], values[f"{name}_index_err"] = index, float(error)
    centres = track["subband_freq"].values
    # Masks move a sub-band a little from one epoch to the next.
    places = np.rint(100 * np.log(np.nan_to_num(centres, nan=1.0))).astype(int).ravel()
    weights = (spectrum_weights(track, backends, members[band]).ravel() for band in bands)
    spectra = np.array([np.bincount(places, each) / each.sum() for each in weights])
    held = np.flatnonzero(spectra.any(axis=0))
    grid = np.bincount(places, centres.ravel())[held] / np.bincount(places)[held]
    depths = slice(2, None, frequency.MEASURED)
    return values | frequency.cutoff(
        grid, spectra[:, held], measured[:, 2], covariance[depths, depths]
    )
