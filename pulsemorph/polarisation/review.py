"""What to know before quoting an RM: warnings, and the summary."""

import numpy as np
import xarray as xr

from pulsemorph.fitting.results.summary import Summary, with_error
from pulsemorph.polarisation.core.rotation import Rotation
from pulsemorph.polarisation.thresholds import THRESHOLDS

IONOSPHERE = "The RM includes the ionosphere's, which has not been removed."
DOUBTS = {
    "uncalibrated": (
        "The file does not claim to be calibrated, so the RM and the fractions may be the "
        "receiver's. Calibrate it first, as with PSRCHIVE's pac."
    ),
    "parallactic angle": (
        "Sub-integrations were summed with the parallactic angle left in, which lowers L/I. "
        "Correct it first, as with PSRCHIVE's pac, or use single sub-integrations."
    ),
    "near limit": (
        "The RM is near the limit that the channels' width sets. L/I has been raised for the "
        "rotation inside channels, which is uncertain if their response is not flat. Use narrower "
        "channels."
    ),
    "may be leakage": (
        "The peak is at RM 0, so it may be leakage of I into Q and U. Check the calibration."
    ),
    "end of range": "The peak is at an end of the RMs that were tried. Give a wider rm_range.",
    "rival": "Another peak of the Faraday spectrum fits about as well. The error allows for it.",
}
_WORTH_SAYING = 2.0  # the factor by which the misfit has raised an error


def doubts_of_data(da: xr.DataArray) -> list[str]:
    """Keys of `DOUBTS`, from what the array says of its own calibration."""
    attrs = da.attrs
    holds = {
        "uncalibrated": attrs.get("polarisation_calibrated") == 0,
        "parallactic angle": attrs.get("parallactic_corrected") == 0
        and attrs.get("summed_subints", 1) > 1,
    }
    return [name for name in holds if holds[name]]


def doubts_of(rotation: Rotation, linear_fraction: float) -> list[str]:
    """Keys of `DOUBTS`."""
    peak = rotation.peak
    at_zero = abs(peak.rm) < max(peak.window.resolution / 4, 3 * rotation.error)
    holds = {
        "near limit": peak.window.retained_power(peak.rm) < THRESHOLDS.near_limit,
        "may be leakage": at_zero and linear_fraction < THRESHOLDS.most_leakage,
        "end of range": not rotation.trials[1] < peak.rm < rotation.trials[-2],
        "rival": np.isfinite(rotation.rival),
    }
    return [name for name in holds if rotation.detected and holds[name]]


def about_rotation(rotation: Rotation, linear_fraction: float) -> list[str]:
    peak = rotation.peak
    warnings = [DOUBTS[name] for name in doubts_of(rotation, linear_fraction)]
    if rotation.detected and (factor := np.sqrt(rotation.misfit)) > _WORTH_SAYING:
        warnings.append(
            "One RM does not fit the whole band and the whole pulse, so its error is raised "
            f"{factor:.2g}-fold."
        )
    if peak.leakage:
        warnings.append(
            f"A peak at RM 0, with {abs(peak.leakage):.1%} of I, was taken for leakage and "
            "removed. If it is the pulsar's, give an rm_range around 0."
        )
    return warnings


def about_sweep(rotation: Rotation, extra_dm: float) -> list[str]:
    """`extra_dm` is the fitted DM less that at which the data are aligned."""
    grid = rotation.peak.projection.observation.propagation.grid
    delay = grid.constant * extra_dm * grid.freq**-2.0
    bias = float(rotation.peak.moves(np.array([[delay - delay.mean(), 0 * delay]]))[0])
    if not (rotation.detected and abs(bias) > 3 * rotation.error):
        return []
    return [
        f"The pulse is swept by {extra_dm:+.3g} pc/cm3 from the data's DM, and its angle swings. "
        "This RM allows for that. A program that does not, such as rmfit, will find one that is "
        f"{'higher' if bias > 0 else 'lower'}, by up to {abs(bias):.2g} rad/m2."
    ]


def summarise_polarimetry(result: xr.Dataset) -> Summary:
    def measured(name: str) -> str:
        return with_error(float(result[name]), float(result[f"{name}_err"]))

    title = " ".join(str(result.attrs[n]) for n in ("source", "file") if result.attrs.get(n))
    status = result["status"].item()
    lines = [*filter(None, [title]), f"polarimetry: {status}"]
    if status == "ok":
        lines[-1] += f"   S/N of L {float(result['linear_snr']):.1f}"
        noise = float(result["rm_noise_err"])
        lines += [
            f"  {'rm':26}{measured('rm')} rad/m2   (the noise alone gives {noise:.2g})",
            f"  {'linear_fraction':26}{measured('linear_fraction')}",
        ]
    elif status != "no pulse":
        low, high = result["trial_rm"].values[[0, -1]]
        lines += [
            f"  {'rm':26}not detected from {low:.5g} to {high:.5g} rad/m2",
            f"  {'linear_fraction':26}< {float(result['linear_fraction_upper']):.2g} (95%)",
        ]
    if status != "no pulse":
        lines.append(f"  {'circular_fraction':26}{measured('circular_fraction')}")
    lines += [IONOSPHERE] * (status == "ok")
    warnings = [f"Warning: {each}" for each in str(result["warnings"].item()).splitlines()]
    return Summary("\n".join(lines + [""] * bool(warnings) + warnings))
