"""A track as text for people."""

import json
from pathlib import PurePath

import numpy as np
import xarray as xr

from pulsemorph.fitting.results.summary import Summary, count_statuses, with_error
from pulsemorph.fitting.shape.shared import shape_of_track
from pulsemorph.tracking.polarised.columns import polarisation_notes
from pulsemorph.tracking.results.tidying import tidied

_MOST_FAILURES = 10


def summarise_track(track: xr.Dataset) -> Summary:
    return Summary("\n".join(_lines(tidied(track, "summary()"))))


def _lines(track: xr.Dataset) -> list[str]:
    status = track["status"].values
    good = track.isel(epoch=status == "ok")
    lines = [f"{track.attrs.get('source', '')}: {len(status)} epochs".lstrip(": ")]
    if good.sizes["epoch"]:
        lines.append(f"at {float(track['ref_freq']):.6g} MHz")
        scattered = good.isel(epoch=good["scattering_detected"].values)
        lines += _range(good, "dm", 1, "pc/cm3") + _range(
            scattered, "scattering_timescale", 1e3, "ms"
        )
        lines += _range(good, "w50", 1e3, "ms") if "w50" in good else []
        if "dm_barycentric" in good:
            lines.append("  dm is topocentric; dm_barycentric is without the Earth's motion")
        if limits := int(good["scattering_timescale_upper"].count()):
            lines.append(f"  scattering_timescale is an upper limit in {limits} epochs")
    if "rm" in track:
        polarised = good.isel(epoch=good["rm"].notnull().values)
        lines += _range(polarised, "rm", 1, "rad/m2") + _range(
            polarised, "linear_fraction", 1, "of I"
        )
        measured = good.isel(epoch=good["circular_fraction"].notnull().values)
        lines += _range(measured, "circular_fraction", 1, "of I") + polarisation_notes(track)
    lines += describe_shape(track)
    if imperfect := int((~good["residuals_are_noise"].astype(bool)).sum()):
        lines.append(
            f"Warning: in {imperfect} epochs the residuals are not noise, so their errors are too "
            "small. The column 'warnings' of the CSV table says which."
        )
    lines += _of_the_epochs(track)
    failures = [str(text) for text in status if text.startswith("failed")]
    failures += [
        f"{PurePath(file).name or f'epoch {index}'} {text}"
        for index, (file, text) in enumerate(zip(track["file"].values, status, strict=True))
        if text.startswith("left out") and not text.endswith("by request")
    ]
    lines += failures[:_MOST_FAILURES]
    if len(failures) > _MOST_FAILURES:
        lines.append(f"... and {len(failures) - _MOST_FAILURES} more that failed or were left out")
    return [*lines, count_statuses(status)]


def _of_the_epochs(track: xr.Dataset) -> list[str]:
    lines = []
    if seconds := json.loads(track.attrs.get("settings", "{}")).get("integration"):
        lines.append(f"  sub-integrations are summed to {seconds:.4g} s")
    if "phase_connected" in track:
        count = int(track["phase_connected"].sum())
        lines.append(f"  dm is from the whole delay in {count} epochs; phase_connected marks them")
    if changed := int(np.sum(track.get("shape_changed", 0))):
        lines.append(
            f"Warning: in {changed} epochs the pulse has another shape, which can pass for a "
            "change in DM or scattering. shape_changed marks them."
        )
    if changing := int(np.sum(np.abs(track.get("dm_rate", 0)) > 0)):
        lines.append(
            f"  dm changes within {changing} epochs; dm_rate is what their models allow for"
        )
    screens = sorted(set(track["screen"].values.tolist()) - {""}) if "screen" in track else []
    if screens and screens != ["thin"]:
        lines.append(f"  screen: {', '.join(screens)}")
    if better := track.attrs.get("better_screen"):
        lines.append(
            f"Warning: the most scattered epochs fit the {better} screen better, so their DMs are "
            'biased. Track again with screen="auto".'
        )
    if track.attrs.get("joined_shapes"):
        lines.append(
            "Warning: these tracks have different shapes, and so different zero points of DM, "
            "scattering and arrival. To compare them, give one track as the shape of the others."
        )
    return lines


def describe_shape(track: xr.Dataset) -> list[str]:
    """What the shared shape is, where it came from, and what its arrival times refer to."""
    if (shape := shape_of_track(track)) is None:
        return []
    pairs = zip(
        1e3 * track["shape_width"].values, 1e3 * track["shape_width_err"].values, strict=True
    )
    widths = "; ".join(with_error(*pair) for pair in pairs)
    lines = [f"  shared shape, widths in ms: {widths}"]
    if shape.template is not None:
        bands = "".join(f", {p.low:.5g} to {p.high:.5g} MHz" for p in shape.zero_points)
        lines = [
            f"  shared shape: a template of {shape.template.count} harmonics{bands}",
            f"  Gaussians that describe it roughly, widths in ms: {widths}",
        ]
    if (
        "taught_shape" in track
        and (taught := track.isel(epoch=track["taught_shape"].values == 1)).sizes["epoch"]
    ):
        dates = f", MJD {taught['mjd'].min():.2f} to {taught['mjd'].max():.2f}" * bool(
            taught["mjd"].count()
        )
        lines.append(
            f"  learned from {taught.sizes['epoch']} epochs{dates}; taught_shape marks them"
        )
    return [*lines, "  arrival times and TOAs are of the tallest Gaussian, before scattering"]


def _range(track: xr.Dataset, name: str, factor: float, unit: str) -> list[str]:
    values = factor * track[name].values
    if not len(values):
        return []
    error, common = (
        factor * np.median(track.get(f"{name}{end}", 0)) for end in ("_err", "_shape_err")
    )
    line = f"  {name:<22}{values.min():.8g} to {values.max():.8g} {unit}"
    if error > 0:
        places = max(1 - int(np.floor(np.log10(min(error, 1e9)))), 0)
        line = f"  {name:<22}{values.min():.{places}f} to {values.max():.{places}f} {unit}"
        line += f", median error {error:.2g}"
    return [line + (f", and {common:.2g} in common from the shape" if common > 0 else "")]
