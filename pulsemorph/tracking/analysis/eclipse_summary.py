"""An eclipse as text for people."""

import numpy as np
import xarray as xr

from pulsemorph.fitting.results.summary import Summary, with_error
from pulsemorph.tracking.analysis.eclipse import EDGES, NEAR_AN_EDGE

_TIMES = (*EDGES, "duration")


def summarise_eclipse(eclipse: xr.Dataset) -> Summary:
    warnings = [f"Warning: {line}" for line in eclipse["warnings"].item().splitlines()]
    return Summary("\n".join(_findings(eclipse) + warnings))


def _findings(eclipse: xr.Dataset) -> list[str]:
    if (status := eclipse["status"].item()) == "no eclipse" and not eclipse["subband_flux"].count():
        return ["no eclipse: the flux never stays below half by a significant amount"]
    heading = "no eclipse in the whole band" if status == "no eclipse" else f"eclipse: {status}"
    lines = [f"{heading}; at half flux, in turns of orbital phase"]
    lines.append(f"  {'MHz':<18}" + "".join(f"{name:<24}" for name in _TIMES).rstrip())
    lines.append(_row(eclipse, "", f"whole band {float(eclipse['freq']):.5g}"))
    for index in range(eclipse.sizes["subband"]):
        band = eclipse.isel(subband=index)
        lines.append(_row(band, "subband_", f"{float(band['subband_freq']):.5g}"))
    lines += _of_the_orbit(eclipse)
    if np.isfinite(eclipse["duration_index"]):
        lines.append(
            f"  the duration goes as frequency to the power {_text(eclipse, 'duration_index')}"
        )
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
    if any(np.isfinite(eclipse[f"{edge}_excess_phase"]) for edge in EDGES):
        lines.append(
            f"  each excess is the mean of up to {NEAR_AN_EDGE} epochs nearest the edge, above a "
            f"quiet DM of {float(eclipse['quiet_dm']):.7g}"
        )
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
    cells = "".join(f"{_text(band, prefix + name):<24}" for name in _TIMES)
    return f"  {label:<18}{cells}{status * (status != 'ok')}".rstrip()


def _text(result: xr.Dataset, name: str, factor: float = 1.0) -> str:
    return with_error(factor * float(result[name]), factor * float(result[f"{name}_err"]))
