"""The polarised profile, beside the Faraday spectrum and Q and U across the band."""

from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.description import Axis, Limits, Mark, Panel, Rows
from pulsemorph.plot.layout.text import FREQUENCY, plus_minus, title_of

_WIDTH, _TOP, _BOTTOM = 3.1, 1.3, 1.9
_PEAKS_SHOWN = 30  # the Faraday spectrum is drawn over this many widths to each side
_MOST_POINTS = 2000
_WANTED_SNR, _WORST_ERROR = 4.0, 0.5  # of a point of Q/I or U/I
_ANGLE = Axis("position_angle", "PA", "deg")


def polarimetry_panels(result: xr.Dataset) -> tuple[Rows, str]:
    """The panels, and a title."""
    if "intensity" not in result:
        raise ParameterError("No pulse was found, so there is no polarised profile to draw.")
    angle, profile = _along_pulse(result)
    if result["status"] != "ok":
        limit = f"L/I < {float(result['linear_fraction_upper']):.2g}"
        return [[profile, _faraday(result, _BOTTOM)]], _title(result, limit)
    rm = plus_minus(float(result["rm"]), float(result["rm_err"]))
    rows = [[angle, _faraday(result, _TOP)], [profile, _across_band(result)]]
    return rows, _title(result, f"RM {rm} rad m⁻²")


def _title(result: xr.Dataset, value: str) -> str:
    return " · ".join(filter(None, (title_of(result), value)))


def _along_pulse(result: xr.Dataset) -> tuple[Panel, Panel]:
    folded = "phase" in result.dims
    across = Axis("phase", "Phase", "turn") if folded else Axis("time", "Time", "ms")
    x = result["phase"].values if folded else 1e3 * result["time"].values
    if folded and np.isclose(len(x) * (x[1] - x[0]), 1):
        turns = np.sum(result["intensity"].values * np.exp(2j * np.pi * x))
        middle = np.angle(turns) / (2 * np.pi) % 1
        x = (x - middle + 0.5) % 1 + middle - 0.5
    order = np.argsort(x)
    x, peak = x[order], float(result["intensity"].max())
    i, linear, v = (result[n].values[order] / peak for n in ("intensity", "linear", "circular"))
    xlim = _around_pulse(x, i, float(result["profile_noise"]) / peak)
    axes = across, Axis("flux", "Flux / peak")
    curves = [
        marks.line(axes, x, values, colour, label=label)
        for values, colour, label in (
            (i, marks.INK, "I"),
            (linear, marks.RED, "L"),
            (v, marks.BLUE, "V"),
        )
    ]
    angle, error = (result[f"position_angle{end}"].values[order] for end in ("", "_err"))
    # The angle is drawn about its mean, so that a swing is not cut in two.
    mean = np.degrees(np.angle(np.nansum(linear * np.exp(2j * np.radians(angle))))) / 2
    angle = (angle - mean + 90) % 180 + mean - 90
    points: list[Mark] = [
        marks.segments((across, _ANGLE), x, angle - error, x, angle + error, marks.GREY),
        marks.points((across, _ANGLE), x, angle, size=2),
    ]
    return (
        Panel(points, (_WIDTH, _TOP), xlim, (mean - 95, mean + 95)),
        Panel(curves, (_WIDTH, _BOTTOM), xlim, marks.axis_limits(i, linear, v), legend=True),
    )


def _around_pulse(x: np.ndarray, profile: np.ndarray, noise: float) -> Limits:
    bright = x[profile >= np.clip(5 * noise, 0.02, 0.7)]
    room = max(0.4 * np.ptp(bright), 12 * (x[1] - x[0]))
    return float(max(bright[0] - room, x[0])), float(min(bright[-1] + room, x[-1]))


def _faraday(result: xr.Dataset, height: float) -> Panel:
    """Around the peak and RM 0, where leakage shows; or everywhere, if there is no peak."""
    trials, snr = result["trial_rm"].values, result["faraday_spectrum"].values
    rm, reach = float(result["rm"]), _PEAKS_SHOWN * float(result["rm_resolution"])
    if np.isfinite(rm):
        shown = (trials > min(rm, 0) - reach) & (trials < max(rm, 0) + reach)
        trials, snr = trials[shown], snr[shown]
    starts = np.arange(0, len(trials), -(-len(trials) // _MOST_POINTS))
    trials, snr = trials[starts], np.maximum.reduceat(snr, starts)
    axes = Axis("rm", "RM", "rad m⁻²"), Axis("faraday", "S/N of L")
    top = 1.08 * float(snr.max())
    layers = [
        marks.segments(axes, rm, 0, rm, top, marks.RED, dash="dashed"),
        marks.line(axes, trials, snr),
    ]
    return Panel(layers, (_WIDTH, height), (float(trials[0]), float(trials[-1])), (0.0, top))


def _across_band(result: xr.Dataset) -> Panel:
    """Data and model alike are averaged over as few channels as give a clear point."""
    band = result[[n for n in result.data_vars if str(n).startswith("channel_")]].sortby("freq")
    freq, weights = band["freq"].values, np.nan_to_num(band["channel_qu_err"].values ** -2.0)
    model = band["channel_q_model"].values + 1j * band["channel_u_model"].values
    turn = np.nanmedian(np.abs(np.angle(model[1:] * model[:-1].conj())))
    wanted = _WANTED_SNR**2 / np.nanmean(weights * np.abs(model) ** 2)
    size = np.nan_to_num(np.fmin(wanted, 1 / (turn + 1e-9)), nan=1)
    starts = np.arange(0, len(freq), int(np.clip(size, 1, max(len(freq) // 8, 1))))
    total = np.add.reduceat(weights, starts)
    total = np.where(total > _WORST_ERROR**-2, total, np.nan)

    def averaged(values: Any) -> np.ndarray:
        return np.asarray(np.add.reduceat(weights * np.nan_to_num(values), starts) / total)

    axes, x, error = (FREQUENCY, Axis("fraction", "Q/I, U/I")), averaged(freq), total**-0.5
    layers: list[Mark] = []
    for name, colour in ("q", marks.CYCLE[1]), ("u", marks.CYCLE[5]):
        y = averaged(band[f"channel_{name}"].values)
        layers += [
            marks.segments(axes, x, y - error, x, y + error, marks.MASKED),
            marks.points(axes, x, y, colour, size=2, label=name.upper()),
            marks.line(axes, x, averaged(band[f"channel_{name}_model"].values), colour),
        ]
    reach = 1.3 * float(result["linear_fraction"]) + 2 * float(np.nanmedian(np.append(error, 0)))
    xlim = marks.axis_limits(freq, pad=0.01)
    return Panel(layers, (_WIDTH, _BOTTOM), xlim, (-reach, reach), legend=True)
