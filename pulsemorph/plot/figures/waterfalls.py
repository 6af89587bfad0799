"""The waterfall, and data | model | residual."""

from typing import Any

import numpy as np

from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.description import (
    Axis,
    Blocks,
    Image,
    Limits,
    Line,
    Mark,
    Panel,
)
from pulsemorph.plot.layout.displayed_spectrum import DisplayedSpectrum
from pulsemorph.plot.layout.text import FREQUENCY

_WIDTH_ALONE, _WIDTH_OF_THREE, _HEIGHT = 3.4, 1.85, 2.3
_PROFILE_HEIGHT, _SPECTRUM_WIDTH = 0.85, 0.65
_NOISE_FLOOR, _LEAST_CEILING, _RESIDUAL_REACH = -2.0, 4.0, 4.0


def waterfall(displayed: DisplayedSpectrum) -> list[list[Any]]:
    """The panels of the data, with their profile above and their spectrum beside."""
    profile = displayed.profile(displayed.data)
    layers = [_trace(displayed, "profile", profile)]
    if displayed.freq_axis.even_channel_count == 1:
        return [
            [_profile(displayed, layers, marks.axis_limits(profile), _WIDTH_ALONE, 1.8, x="bottom")]
        ]
    pixels = _pixels(displayed, displayed.data)
    clim = _colour_limits(displayed, pixels)
    return [
        [_profile(displayed, layers, marks.axis_limits(profile), _WIDTH_ALONE)],
        [
            _image_panel(displayed, pixels, marks.SEQUENTIAL, clim, _WIDTH_ALONE),
            _spectrum_panel(displayed),
        ],
        [marks.colour_scale(_per_pixel(displayed), marks.SEQUENTIAL, clim, _WIDTH_ALONE)],
    ]


def comparison(displayed: DisplayedSpectrum) -> list[list[Any]]:
    """The panels of data, model and residual. One channel has only profiles."""
    assert displayed.model is not None
    top = _profiles(displayed, displayed.model)
    if displayed.freq_axis.even_channel_count == 1:
        return [top]
    data, model = _pixels(displayed, displayed.data), _pixels(displayed, displayed.model)
    clim = _colour_limits(displayed, data)
    reach = _quantile(abs(data - model), 0.998)
    reach = max(reach, _RESIDUAL_REACH) if displayed.in_sigmas else reach or 1.0
    pixels_and_colours = [
        (data, marks.SEQUENTIAL, clim),
        (model, marks.SEQUENTIAL, clim),
        (data - model, marks.DIVERGING, (-reach, reach)),
    ]
    images = [
        _image_panel(displayed, *image, _WIDTH_OF_THREE, y=None if i else "left")
        for i, image in enumerate(pixels_and_colours)
    ]
    # A notebook links axes of one label, and the residual's scale must keep its own limits.
    own = Axis("excess", "Residual S/N" if displayed.in_sigmas else "Residual")
    scales = [
        marks.colour_scale(value, *image[1:], _WIDTH_OF_THREE)
        for value, image in zip(
            (_per_pixel(displayed), _per_pixel(displayed), own), pixels_and_colours, strict=True
        )
    ]
    return [top, [*images, _spectrum_panel(displayed)], scales]


def intensity_axis(displayed: DisplayedSpectrum, name: str) -> Axis:
    """An axis of brightness. Those of different names are not linked."""
    # Bokeh links axes by their labels, so invisible spaces tell equal ones apart.
    unlinked = "\u200b" * ("profile", "residual", "spectrum").index(name)
    return Axis(name, ("S/N" if displayed.in_sigmas else "Intensity") + unlinked)


def _profiles(displayed: DisplayedSpectrum, intensity: np.ndarray) -> list[Panel]:
    data, model = displayed.profile(displayed.data), displayed.profile(intensity)
    axes, x = (displayed.axis, intensity_axis(displayed, "profile")), displayed.centres
    total = marks.line(axes, x, model, marks.RED, width=0.8)
    parts = [
        marks.line(axes, x, part, marks.CYCLE[i % len(marks.CYCLE)], width=0.7)
        for i, part in enumerate(displayed.components)
    ]
    zero = marks.segments(
        (displayed.axis, intensity_axis(displayed, "residual")),
        displayed.edges[0],
        0,
        displayed.edges[-1],
        0,
        marks.RED,
    )
    alone = displayed.freq_axis.even_channel_count == 1
    frame: dict[str, Any] = {"width": _WIDTH_OF_THREE}
    frame |= {"height": 1.6, "x": "bottom"} if alone else {}
    ylim, residual = marks.axis_limits(data, model, 0), data - model
    rest = [zero, _trace(displayed, "residual", residual)]
    return [
        _profile(
            displayed, [_trace(displayed, "profile", data), total], ylim, title="Data", **frame
        ),
        _profile(displayed, [total, *parts], ylim, title="Model", y=None, **frame),
        _profile(
            displayed,
            rest,
            marks.axis_limits(residual, -residual),
            title="Residual",
            y="right",
            **frame,
        ),
    ]


def _trace(displayed: DisplayedSpectrum, name: str, profile: np.ndarray) -> Line:
    axes = (displayed.axis, intensity_axis(displayed, name))
    return marks.line(axes, *marks.steps(displayed.edges, profile), width=0.6)


def _profile(
    displayed: DisplayedSpectrum,
    layers: list[Any],
    ylim: Limits,
    width: float,
    height: float = _PROFILE_HEIGHT,
    x: str | None = None,
    **options: Any,
) -> Panel:
    return Panel(layers, (width, height), _xlim(displayed), ylim, x=x, **options)


def _image_panel(
    displayed: DisplayedSpectrum,
    pixels: np.ndarray,
    cmap: str,
    clim: Limits,
    width: float,
    **options: Any,
) -> Panel:
    axes, extent = (displayed.axis, FREQUENCY), (_xlim(displayed), displayed.freq_axis.limits)
    layers: list[Mark] = [Image(axes, _per_pixel(displayed), pixels, extent, cmap, clim)]
    if len(masked := displayed.freq_axis.masked()):
        layers.append(Blocks(axes, extent[0], masked))
    return Panel(layers, (width, _HEIGHT), *extent, **options)


def _spectrum_panel(displayed: DisplayedSpectrum) -> Panel:
    """The pulse's spectrum or, where there is no pulse, the scatter of each row."""
    if displayed.snr:
        axis, spectra = intensity_axis(displayed, "spectrum"), _spectra(displayed)
    else:
        power = np.ma.masked_invalid(_pixels(displayed, displayed.data)) ** 2
        axis, spectra = Axis("RMS", "RMS"), [np.sqrt(power.mean(axis=1).filled(np.nan))]
    edges = np.linspace(*displayed.freq_axis.limits, len(spectra[0]) + 1)
    layers = [
        marks.line((axis, FREQUENCY), *marks.steps(edges, spectrum)[::-1], colour, width=0.6)
        for spectrum, colour in zip(spectra, (marks.INK, marks.RED), strict=False)
    ]
    size = (_SPECTRUM_WIDTH, _HEIGHT)
    return Panel(
        layers, size, marks.axis_limits(*spectra, 0, pad=0.12), displayed.freq_axis.limits, y=None
    )


def _spectra(displayed: DisplayedSpectrum) -> list[np.ndarray]:
    """The brightness of each row of the data and of the model, weighted by the model's profile."""
    # Weights taken from the data's own profile would make a pulse of the noise.
    arrays, weights = [displayed.data], displayed.on_pulse * 1.0
    if displayed.model is not None:
        arrays.append(displayed.model)
        weights *= np.nan_to_num(displayed.profile(displayed.model))
    norm = (np.sqrt(np.sum(weights**2)) if displayed.in_sigmas else weights.sum()) or 1.0
    images = [np.ma.masked_invalid(_pixels(displayed, intensity)) for intensity in arrays]
    return [(pixels * weights).sum(axis=1).filled(np.nan) / norm for pixels in images]


def _pixels(displayed: DisplayedSpectrum, intensity: np.ndarray) -> np.ndarray:
    return displayed.pixels(intensity, displayed.freq_axis.rows(displayed.channels_per_pixel))


def _per_pixel(displayed: DisplayedSpectrum) -> Axis:
    return Axis("value", "S/N per pixel" if displayed.in_sigmas else "Intensity")


def _xlim(displayed: DisplayedSpectrum) -> Limits:
    return float(displayed.edges[0]), float(displayed.edges[-1])


def _quantile(pixels: np.ndarray, fraction: float) -> float:
    finite = pixels[np.isfinite(pixels)]
    return float(np.quantile(finite, fraction)) if finite.size else 0.0


def _colour_limits(displayed: DisplayedSpectrum, pixels: np.ndarray) -> Limits:
    """Quantiles, so that a few pixels of interference do not wash out the pulse."""
    high = _quantile(pixels, 0.999)
    if displayed.in_sigmas:
        return _NOISE_FLOOR, max(high, _LEAST_CEILING)
    low = _quantile(pixels, 0.02)
    return low, high if high > low else low + 1
