"""`track.fitburst.eclipse()`: the edges in each band, and the plasma beside them."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph._version import __version__
from pulsemorph.fitting.results.schema import labelled, with_errors
from pulsemorph.spectra.contract import DM_UNIT
from pulsemorph.spectra.fields import Field, by_name
from pulsemorph.spectra.turns import conjunction_of
from pulsemorph.tracking.analysis.binning import weighted_mean
from pulsemorph.tracking.analysis.eclipse_warnings import eclipse_warnings
from pulsemorph.tracking.analysis.edges import Eclipse, LightCurve, edge_covariance
from pulsemorph.tracking.analysis.light_curve import (
    fluxes,
    observed_epochs,
)
from pulsemorph.tracking.results.bands import band_members
from pulsemorph.tracking.results.excess import dm_for_excess
from pulsemorph.tracking.results.tidying import tidied, trusted

EDGES = ("ingress", "egress")
_COLUMN_PER_DM = 3.0857e18  # cm⁻² in 1 pc cm⁻³
_MOST_MISSED = 0.15
NEAR_AN_EDGE = 3  # epochs
_MOST_BANDS, _SNR_AT_AN_EDGE = 4, 15.0
_BANDS = ("subband",)
_OF_THE_ORBIT = "orbital_period", "orbital_phase_origin"
_OF_EPOCHS = (
    *("mjd", "orbital_phase", "telescope", "centre_freq", "shape_changed"),
    *("dm_excess", "dm_excess_err", "scattering_excess", "scattering_excess_err"),
)

_OF_A_BAND = (
    Field("status", "", "ok, no eclipse, or which edge was not observed", kind="text"),
    Field("freq", "MHz", "mean frequency, weighted by the flux outside the eclipse"),
    *with_errors(
        Field("ingress", "turn", "orbital phase at which the flux falls to half"),
        Field("egress", "turn", "orbital phase at which the flux is back to half"),
        Field("duration", "turn", "from ingress to egress"),
        *(Field(f"{edge}_width", "turn", f"Fermi-Dirac scale of the {edge}") for edge in EDGES),
    ),
    Field("flux", "", "flux outside the eclipse, in data units"),
    Field("flux_scatter", "", "rms variation of that flux beyond the noise, as a fraction of it"),
)
OF_A_BAND = by_name(*_OF_A_BAND)
FIELDS = OF_A_BAND | by_name(
    *(Field(f"subband_{f.name}", f.unit, f.meaning, _BANDS, f.kind) for f in _OF_A_BAND),
    *with_errors(Field("duration_index", "", "the duration goes as this power of frequency")),
    *(
        field
        for edge in EDGES
        for field in (
            *with_errors(
                Field(f"{edge}_dm_excess", DM_UNIT, f"excess DM of the epochs nearest the {edge}"),
                Field(f"{edge}_column_density", "cm-2", "their excess column of electrons"),
                Field(f"{edge}_scattering_excess", "s", "their excess scattering time at ref_freq"),
            ),
            Field(f"{edge}_excess_phase", "turn", "their mean orbital phase"),
        )
    ),
    Field("quiet_dm", DM_UNIT, "DM from which the excess is counted"),
    Field("conjunction_phase", "turn", "orbital phase of the pulsar's superior conjunction"),
    Field("ref_freq", "MHz", "frequency to which the scattering times refer"),
    Field("warnings", "", "what to know before quoting the result", kind="text"),
)


def eclipse(track: xr.Dataset, bands: int | ArrayLike | None = None) -> xr.Dataset:
    """See the accessor's `eclipse`."""
    needs = "flux", "flux_err", "flux_upper", "centre_freq", "telescope", "subint", "snr"
    track = observed_epochs(tidied(track, "eclipse()", needs), "eclipse()")
    phase, scales = track["orbital_phase"].values, _flux_scales(track)
    missed = _missed_share(track)

    def light_curve(flux: np.ndarray, error: np.ndarray) -> LightCurve:
        return LightCurve.of(phase, flux, np.hypot(error, missed * _typical(flux)), scales)

    whole = Eclipse.find(light_curve(*fluxes(track)))
    values = _described(whole, edge_covariance([whole]) if whole else None) | _beside_edges(
        track, whole
    )
    visible = np.ones(len(phase), bool) if whole is None else whole.data.visible
    values["freq"] = float(track["centre_freq"].mean())
    if "subband_freq" in track:
        values["freq"] = _mean_freq(track, track["subband_freq"].notnull().values, visible)
    members = _members(track, bands, visible)
    curves = [light_curve(*_band_fluxes(track, each)) for each in members]
    freq = np.array([_mean_freq(track, each, visible) for each in members])
    values |= _by_band(list(map(Eclipse.find, curves)), freq)
    values |= {"conjunction_phase": conjunction_of(track), "ref_freq": float(track["ref_freq"])}
    values["quiet_dm"] = _quiet_dm(track)
    values["warnings"] = "\n".join(eclipse_warnings(track, whole, values["conjunction_phase"]))
    attrs = {"source": track.attrs.get("source", ""), "pulsemorph_version": __version__}
    result = xr.Dataset(labelled(FIELDS, values), {"subband": np.arange(len(members))}, attrs)
    result.attrs |= {n: track.attrs[n] for n in _OF_THE_ORBIT if n in track.attrs}
    return result.assign(_light_curve(track, whole))


def _light_curve(track: xr.Dataset, found: Eclipse | None) -> dict[str, xr.Variable]:
    """The epochs that were fitted, for drawing the result."""
    flux, error = fluxes(track)
    level = found.data.level if found else np.nanmean(np.abs(flux))
    relative = Field("relative_flux", "", "flux over that outside the eclipse", ("epoch",))
    pairs = zip(with_errors(relative), (flux / level, error / level), strict=True)
    kept = {name: track[name].variable for name in _OF_EPOCHS if name in track.variables}
    return (
        kept
        | {"epoch_status": track["status"].variable}
        | {f.name: f.variable(v) for f, v in pairs}
    )


def _missed_share(track: xr.Dataset) -> np.ndarray:
    """By how much each epoch's flux may be too low, as a fraction of the typical flux.

    An undetected pulse need not be where it was expected, so it may have any flux up to its limit.
    Where that limit is high the pulsar is simply faint, and no more is missed than elsewhere.
    """
    share = track["flux_upper"].values / np.sqrt(3) / _typical(fluxes(track)[0])
    return np.asarray(np.clip(np.nan_to_num(share), 0, _MOST_MISSED))


def _typical(flux: np.ndarray) -> float:
    known = np.abs(flux[np.isfinite(flux)])
    return float(np.quantile(known, 0.75) or 1) if len(known) else 1.0


def _flux_scales(track: xr.Dataset) -> tuple[np.ndarray, ...]:
    """Each telescope and band has its own scale, and so has each file of sub-integrations."""
    band = np.round(10 * np.log(track["centre_freq"].values / track["centre_freq"].values[0]))
    setups = np.char.add(track["telescope"].values.astype(str), (band + 0.0).astype(str))
    files = np.char.add(
        setups, np.where(track["subint"] >= 0, track["file"].values, "").astype(str)
    )
    return tuple(np.unique(labels, return_inverse=True)[1] for labels in (setups, files))


def _described(found: Eclipse | None, covariance: np.ndarray | None) -> dict[str, Any]:
    """The variables of `OF_A_BAND`. `covariance` is that of the two edges."""
    values: dict[str, Any] = dict.fromkeys(OF_A_BAND, np.nan)
    if found is None or covariance is None:
        return values | {"status": "no eclipse"}
    for side, edge in enumerate(EDGES):
        if found.observed[side]:
            width, errors = found.widths[side], np.sqrt(found.covariances[side].diagonal())
            values |= {edge: found.edges[side] % 1, f"{edge}_err": covariance[side, side] ** 0.5}
            values |= {f"{edge}_width": width, f"{edge}_width_err": width * errors[1]}
    if found.observed.all():
        values["duration"] = np.ptp(found.edges)
        values["duration_err"] = np.sqrt(np.array([-1, 1]) @ covariance @ np.array([-1, 1]))
    unseen = " and ".join(np.array(EDGES)[~found.observed])
    return values | {
        "status": f"{unseen} not observed" if unseen else "ok",
        "flux": np.median(found.data.level),
        "flux_scatter": found.data.scatter,
    }


def _by_band(eclipses: list[Eclipse | None], freq: np.ndarray) -> dict[str, Any]:
    found = [each for each in eclipses if each is not None]
    covariance = edge_covariance(found) if found else np.zeros((0, 0))
    blocks = (covariance[i : i + 2, i : i + 2] for i in range(0, len(covariance), 2))
    rows = [_described(each, next(blocks) if each else None) for each in eclipses]
    values = {
        f"subband_{name}": np.array([row[name] for row in rows], str if name == "status" else float)
        for name in OF_A_BAND
    }
    index = error = np.nan
    duration, whole = values["subband_duration"], [each.observed.all() for each in found]
    if sum(whole) > 1:
        timed = np.isfinite(duration)
        slopes = np.kron(np.eye(len(found)), [-1, 1])[whole] / duration[timed, None]
        variance, x = slopes @ covariance @ slopes.T, np.log(freq[timed])
        index, error = _power_law(x, np.log(duration[timed]), variance)
    return values | {"subband_freq": freq, "duration_index": index, "duration_index_err": error}


def _power_law(x: np.ndarray, y: np.ndarray, covariance: np.ndarray) -> tuple[float, float]:
    """The slope of a line and its error. The correlations, being rough, enter only the error."""
    weight = 1 / covariance.diagonal()
    x = x - np.average(x, weights=weight)
    response = weight * x / (weight @ x**2)
    return float(response @ y), float(np.sqrt(response @ covariance @ response))


def _members(track: xr.Dataset, bands: Any, visible: np.ndarray) -> list[np.ndarray]:
    """For each band, which of the track's (epoch, subband) lie in it."""
    if bands is None and "subband_freq" not in track:
        return []
    if bands is None:
        freq = track["subband_freq"].values
        # Each band must show its edges, so its flux must be well measured near them.
        snr = np.median(track["snr"].values[visible] * (track["status"].values[visible] == "ok"))
        signal = max(snr, 3.0) * np.sqrt(visible.sum() / 20)
        bands = int(np.clip((signal / _SNR_AT_AN_EDGE) ** 2, 2, _MOST_BANDS))
        bands = min(bands - (bands == 3), int(np.isfinite(freq).sum(axis=1).max()))
        if bands < 2:
            return []
    return band_members(track, bands)


def _band_fluxes(track: xr.Dataset, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    flux, error = (np.where(members, track[f"subband_flux{end}"], 0) for end in ("", "_err"))
    count = np.where(members.any(axis=1), members.sum(axis=1), np.nan)
    return flux.sum(axis=1) / count, np.linalg.norm(error, axis=1) / count


def _mean_freq(track: xr.Dataset, members: np.ndarray, visible: np.ndarray) -> float:
    freq, flux = (track[name].values for name in ("subband_freq", "subband_flux"))
    weight = np.where(members & visible[:, None], flux, 0)
    weight = weight if np.all(weight.sum(axis=0) >= 0) and weight.any() else members * 1.0
    return float(np.nansum(weight * freq) / weight.sum())


def _beside_edges(track: xr.Dataset, found: Eclipse | None) -> dict[str, float]:
    values = {n: np.nan for n in FIELDS if n.startswith(EDGES) and n not in OF_A_BAND}
    if found is None or "dm_excess" not in track:
        return values
    for side, edge in enumerate(EDGES):
        away = np.abs(found.phase - found.edges[side])
        candidates = np.flatnonzero(trusted(track) & (away < np.ptp(found.edges) / 2))
        near = candidates[np.argsort(away[candidates])][:NEAR_AN_EDGE]
        if not (found.observed[side] and len(near)):
            continue
        for name in "dm_excess", "scattering_excess":
            # The excess rises steeply here, so their differences are no error of their mean.
            mean = weighted_mean(track[name].values[near], track[f"{name}_err"].values[near], False)
            values[f"{edge}_{name}"], values[f"{edge}_{name}_err"] = mean
        for end in "", "_err":
            values[f"{edge}_column_density{end}"] = (
                _COLUMN_PER_DM * values[f"{edge}_dm_excess{end}"]
            )
        weight = np.nan_to_num(track["dm_excess_err"].values[near] ** -2.0) + 1e-300
        values[f"{edge}_excess_phase"] = np.average(found.phase[near], weights=weight) % 1
    return values


def _quiet_dm(track: xr.Dataset) -> float:
    """The median, since bands with separate shapes have levels that differ a little."""
    if "dm_excess" not in track or not track["dm_excess"].count():
        return np.nan
    return float((track[dm_for_excess(track)] - track["dm_excess"]).median())
