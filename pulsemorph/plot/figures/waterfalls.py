"""The waterfall, and data | model | residual."""

from typing import Any

import holoviews as hv
import numpy as np

from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.scene import Scene
from pulsemorph.plot.layout.sheet import Limits, panel
from pulsemorph.plot.layout.text import FREQUENCY

_WIDTH_ALONE, _WIDTH_OF_THREE, _HEIGHT = 3.4, 1.85, 2.3
_PROFILE_HEIGHT, _SPECTRUM_WIDTH = 0.85, 0.65
_NOISE_FLOOR, _LEAST_CEILING, _RESIDUAL_REACH = -2.0, 4.0, 4.0


def waterfall(scene: Scene) -> list[list[Any]]:
    """The panels of the data, with their profile above and their spectrum beside."""
    profile = scene.profile(scene.data)
    layers = [_trace(scene, "profile", profile)]
    if scene.band.slots == 1:
        return [[_profile(scene, layers, marks.span(profile), _WIDTH_ALONE, 1.8, x="bottom")]]
    pixels = _pixels(scene, scene.data)
    clim = _colour_limits(scene, pixels)
    return [
        [_profile(scene, layers, marks.span(profile), _WIDTH_ALONE)],
        [_plane(scene, pixels, marks.SEQUENTIAL, clim, _WIDTH_ALONE), _side(scene)],
        [marks.colour_scale(_per_pixel(scene), marks.SEQUENTIAL, clim, _WIDTH_ALONE)],
    ]


def comparison(scene: Scene) -> list[list[Any]]:
    """The panels of data, model and residual. One channel has only profiles."""
    assert scene.model is not None
    top = _profiles(scene, scene.model)
    if scene.band.slots == 1:
        return [top]
    data, model = _pixels(scene, scene.data), _pixels(scene, scene.model)
    clim = _colour_limits(scene, data)
    reach = _quantile(abs(data - model), 0.998)
    reach = max(reach, _RESIDUAL_REACH) if scene.in_sigmas else reach or 1.0
    planes = [
        (data, marks.SEQUENTIAL, clim),
        (model, marks.SEQUENTIAL, clim),
        (data - model, marks.DIVERGING, (-reach, reach)),
    ]
    images = [
        _plane(scene, *plane, _WIDTH_OF_THREE, y=None if i else "left")
        for i, plane in enumerate(planes)
    ]
    # A notebook links axes of one label, and the residual's scale must keep its own limits.
    own = hv.Dimension("excess", label="Residual S/N" if scene.in_sigmas else "Residual")
    scales = [
        marks.colour_scale(value, *plane[1:], _WIDTH_OF_THREE)
        for value, plane in zip((_per_pixel(scene), _per_pixel(scene), own), planes, strict=True)
    ]
    return [top, [*images, _side(scene)], scales]


def strength(scene: Scene, name: str) -> hv.Dimension:
    """An axis of brightness. Those of different names are not linked."""
    # Bokeh links axes by their labels, so invisible spaces tell equal ones apart.
    unlinked = "\u200b" * ("profile", "residual", "spectrum").index(name)
    return hv.Dimension(name, label=("S/N" if scene.in_sigmas else "Intensity") + unlinked)


def _profiles(scene: Scene, plane: np.ndarray) -> list[hv.Overlay]:
    data, model = scene.profile(scene.data), scene.profile(plane)
    axes, x = (scene.axis, strength(scene, "profile")), scene.centres
    total = marks.line(axes, x, model, marks.RED, width=0.8)
    parts = [
        marks.line(axes, x, part, marks.CYCLE[i % len(marks.CYCLE)], width=0.7)
        for i, part in enumerate(scene.components)
    ]
    zero = marks.segments(
        (scene.axis, strength(scene, "residual")), scene.edges[0], 0, scene.edges[-1], 0, marks.RED
    )
    alone = scene.band.slots == 1
    frame: dict[str, Any] = {"width": _WIDTH_OF_THREE}
    frame |= {"height": 1.6, "x": "bottom"} if alone else {}
    ylim, residual = marks.span(data, model, 0), data - model
    rest = [zero, _trace(scene, "residual", residual)]
    return [
        _profile(scene, [_trace(scene, "profile", data), total], ylim, title="Data", **frame),
        _profile(scene, [total, *parts], ylim, title="Model", y=None, **frame),
        _profile(
            scene, rest, marks.span(residual, -residual), title="Residual", y="right", **frame
        ),
    ]


def _trace(scene: Scene, name: str, profile: np.ndarray) -> hv.Curve:
    axes = (scene.axis, strength(scene, name))
    return marks.line(axes, *marks.steps(scene.edges, profile), width=0.6)


def _profile(
    scene: Scene,
    layers: list[Any],
    ylim: Limits,
    width: float,
    height: float = _PROFILE_HEIGHT,
    x: str | None = None,
    **options: Any,
) -> hv.Overlay:
    return panel(layers, (width, height), _xlim(scene), ylim, x=x, **options)


def _plane(
    scene: Scene, pixels: np.ndarray, cmap: str, clim: Limits, width: float, **options: Any
) -> hv.Overlay:
    axes, extent = (scene.axis, FREQUENCY), (_xlim(scene), scene.band.limits)
    layers = [marks.image(axes, _per_pixel(scene), pixels, extent, cmap, clim)]
    if len(masked := scene.band.masked()):
        layers.append(marks.blocks(axes, extent[0], masked))
    return panel(layers, (width, _HEIGHT), *extent, **options)


def _side(scene: Scene) -> hv.Overlay:
    """The pulse's spectrum or, where there is no pulse, the scatter of each row."""
    if scene.snr:
        axis, spectra = strength(scene, "spectrum"), _spectra(scene)
    else:
        power = np.ma.masked_invalid(_pixels(scene, scene.data)) ** 2
        axis, spectra = hv.Dimension("RMS"), [np.sqrt(power.mean(axis=1).filled(np.nan))]
    edges = np.linspace(*scene.band.limits, len(spectra[0]) + 1)
    layers = [
        marks.line((axis, FREQUENCY), *marks.steps(edges, spectrum)[::-1], colour, width=0.6)
        for spectrum, colour in zip(spectra, (marks.INK, marks.RED), strict=False)
    ]
    size = (_SPECTRUM_WIDTH, _HEIGHT)
    return panel(layers, size, marks.span(*spectra, 0, pad=0.12), scene.band.limits, y=None)


def _spectra(scene: Scene) -> list[np.ndarray]:
    """The brightness of each row of the data and of the model, weighted by the model's profile."""
    # Weights taken from the data's own profile would make a pulse of the noise.
    planes, template = [scene.data], scene.on_pulse * 1.0
    if scene.model is not None:
        planes.append(scene.model)
        template *= np.nan_to_num(scene.profile(scene.model))
    norm = (np.sqrt(np.sum(template**2)) if scene.in_sigmas else template.sum()) or 1.0
    images = [np.ma.masked_invalid(_pixels(scene, plane)) for plane in planes]
    return [(pixels * template).sum(axis=1).filled(np.nan) / norm for pixels in images]


def _pixels(scene: Scene, plane: np.ndarray) -> np.ndarray:
    return scene.pixels(plane, scene.band.rows(scene.channels_per_pixel))


def _per_pixel(scene: Scene) -> hv.Dimension:
    return hv.Dimension("value", label="S/N per pixel" if scene.in_sigmas else "Intensity")


def _xlim(scene: Scene) -> Limits:
    return float(scene.edges[0]), float(scene.edges[-1])


def _quantile(pixels: np.ndarray, fraction: float) -> float:
    finite = pixels[np.isfinite(pixels)]
    return float(np.quantile(finite, fraction)) if finite.size else 0.0


def _colour_limits(scene: Scene, pixels: np.ndarray) -> Limits:
    """Quantiles, so that a few pixels of interference do not wash out the pulse."""
    high = _quantile(pixels, 0.999)
    if scene.in_sigmas:
        return _NOISE_FLOOR, max(high, _LEAST_CEILING)
    low = _quantile(pixels, 0.02)
    return low, high if high > low else low + 1
