"""An eclipse as text for people."""

import numpy as np
import xarray as xr

from pulsemorph.fitting.results.summary import Summary, with_error
from pulsemorph.tracking.analysis.eclipse_result.schema import completed
from pulsemorph.tracking.analysis.eclipses.model import EDGES
from pulsemorph.tracking.analysis.eclipses.thresholds import THRESHOLDS

_COLUMNS = (*EDGES, "duration", "depth")
_WIDTH, _MOST_ROWS = 21, 8
_NOT_SHOWN = {
    "no eclipse": "no eclipse: the flux never falls by more than its variations explain",
    "uncertain": "eclipse: uncertain; it is neither shown nor ruled out",
}


def summarise_eclipse(eclipse: xr.Dataset) -> Summary:
    eclipse = completed(eclipse)
    warnings = [f"Warning: {line}" for line in eclipse["warnings"].item().splitlines()]
    return Summary("\n".join(_findings(eclipse) + _dips(eclipse) + warnings))


def _findings(eclipse: xr.Dataset) -> list[str]:
    if (status := eclipse["status"].item()) in _NOT_SHOWN and not eclipse["subband_flux"].count():
        return [_NOT_SHOWN[status]]
    heading = "no eclipse in the whole band" if status == "no eclipse" else f"eclipse: {status}"
    lines = [f"{heading}; edges are at half the depth, in turns of orbital phase"]
    lines.append(f"  {'MHz':<18}" + "".join(f"{name:<{_WIDTH}}" for name in _COLUMNS).rstrip())
    lines.append(_row(eclipse, "", f"whole band {float(eclipse['freq']):.5g}"))
    for index in range(eclipse.sizes["subband"]):
        band = eclipse.isel(subband=index)
        lines.append(_row(band, "subband_", f"{float(band['subband_freq']):.5g}"))
    lines += _of_the_orbit(eclipse)
    lines += _of_frequency(eclipse) + _of_each_orbit(eclipse)
    for edge in EDGES:
        if np.isfinite(phase := float(eclipse[f"{edge}_excess_phase"])):
            lines.append(
                f"  near {edge} (phase {phase:.3f}): excess DM "
                f"{_text(eclipse, f'{edge}_dm_excess')} pc/cm3, column "
                f"{_text(eclipse, f'{edge}_column_density')} /cm2"
            )
            if np.isfinite(eclipse[f"{edge}_scattering_excess_err"]):
                excess = _text(eclipse, f"{edge}_scattering_excess", 1e3)
                lines.append(f"    excess scattering {excess} ms at {eclipse['ref_freq']:.5g} MHz")
            if np.isfinite(eclipse[f"{edge}_field"]):
                field = _text(eclipse, f"{edge}_field")
                lines.append(f"    field along the line of sight {field} uG, where there is an RM")
    if any(np.isfinite(eclipse[f"{edge}_excess_phase"]) for edge in EDGES):
        lines.append(
            f"  each excess is the mean of up to {THRESHOLDS.near_an_edge} epochs nearest the "
            f"edge, above a quiet DM of {float(eclipse['quiet_dm']):.7g}"
        )
    return lines + _of_the_binary(eclipse)


def _of_frequency(eclipse: xr.Dataset) -> list[str]:
    lines = []
    if np.isfinite(eclipse["duration_index"]):
        index = _text(eclipse, "duration_index")
        lines.append(f"  the duration goes as frequency to the power {index}")
    for edge in EDGES:
        if np.isfinite(eclipse[f"{edge}_index"]):
            lines.append(
                f"  the {edge}'s distance from phase {float(eclipse['index_origin']):.3f} goes as "
                f"the power {_text(eclipse, f'{edge}_index')}"
            )
    if np.isfinite(eclipse["cutoff_freq"]):
        lines.append(f"  the optical depth is 1 at {_text(eclipse, 'cutoff_freq')} MHz")
    for name, side in ("cutoff_freq_lower", "above"), ("cutoff_freq_upper", "below"):
        if np.isfinite(limit := float(eclipse[name])):
            lines.append(f"  the cut-off, where the optical depth is 1, is {side} {limit:.0f} MHz")
    return lines


def _of_each_orbit(eclipse: xr.Dataset) -> list[str]:
    lines = []
    for index in range(count if 1 < (count := eclipse.sizes["orbit"]) <= _MOST_ROWS else 0):
        orbit = eclipse.isel(orbit=index)
        cells = "".join(f"{_text(orbit, f'orbit_{edge}'):<{_WIDTH}}" for edge in EDGES)
        label = f"orbit {int(orbit['orbit'])}"
        lines.append(f"  {label:<18}{cells}".rstrip())
    for edge in EDGES:
        if np.isfinite(scatter := float(eclipse[f"{edge}_scatter"])):
            count = int(eclipse[f"orbit_{edge}"].count())
            finding = f"varies by {scatter:.4f} turns" if scatter else "agrees within its errors"
            lines.append(f"  the {edge} {finding} over {count} orbits")
    return lines


def _dips(eclipse: xr.Dataset) -> list[str]:
    rows = zip(*(eclipse[f"dip_{name}"].values for name in ("phase", "start", "end")), strict=True)
    lines = [f"  dip at phase {at:.3f}, MJD {start:.5f} to {end:.5f}" for at, start, end in rows]
    more = len(lines) - _MOST_ROWS
    return lines[:_MOST_ROWS] + [f"  and {more} more dips"] * (more > 0)


def _of_the_binary(eclipse: xr.Dataset) -> list[str]:
    """If the eclipse was merged with its `derived()`."""
    if not np.isfinite(eclipse.get("eclipse_radius", np.nan)):
        return []
    lines = [
        f"  for a pulsar of {eclipse['pulsar_mass']:g} Msun and an inclination of "
        f"{eclipse['inclination']:g} deg, in Rsun: separation {eclipse['separation']:.3g},",
        f"    eclipse radius {_text(eclipse, 'eclipse_radius')}, "
        f"Roche lobe radius {eclipse['roche_lobe_radius']:.3g}",
    ]
    if np.isfinite(rate := float(eclipse["mass_loss_rate"])):
        lines.append(f"  the companion loses of the order of {rate:.0e} Msun a year")
    return lines


def _of_the_orbit(eclipse: xr.Dataset) -> list[str]:
    lines = []
    if origin := eclipse.attrs.get("orbital_phase_origin"):
        conjunction = float(eclipse["conjunction_phase"])
        lines.append(f"  phase 0 is {origin}; superior conjunction is at {conjunction:.4f}")
    if (days := eclipse.attrs.get("orbital_period")) and np.isfinite(eclipse["duration"]):
        factor, unit = (days, "days") if days * eclipse["duration"] > 1 else (1440 * days, "min")
        lines.append(
            f"  the whole band is eclipsed for {_text(eclipse, 'duration', factor)} {unit}"
        )
    return lines


def _row(band: xr.Dataset, prefix: str, label: str) -> str:
    status = band[f"{prefix}status"].item()
    cells = "".join(f"{_text(band, prefix + name):<{_WIDTH}}" for name in _COLUMNS)
    return f"  {label:<18}{cells}{status * (status != 'ok')}".rstrip()


def _text(result: xr.Dataset, name: str, factor: float = 1.0) -> str:
    return with_error(factor * float(result[name]), factor * float(result[f"{name}_err"]))
