"""Reading back what a figure shows."""

import holoviews as hv
import numpy as np


def panels(figure):
    return [cell for cell in figure if not isinstance(cell, hv.Empty)]


def waterfalls(figure):
    return [image for image in figure.traverse(specs=[hv.Image]) if image.kdims[1].name == "freq"]


def pixels(image):
    """The centres along x and y, and the values over (y, x)."""
    x, y = (image.dimension_values(i, expanded=False) for i in range(2))
    return x, y, image.dimension_values(2, flat=False)


def peaks(image):
    """Where each row is brightest."""
    x, _, values = pixels(image)
    return x[np.nanargmax(values, axis=1)]


def with_matplotlib(figure):
    return hv.render(figure, backend="matplotlib")


def labels(drawn):
    """Every piece of text that is drawn."""
    texts = list(drawn.texts)
    for axes in drawn.axes:
        texts += [axes.title, *(axes.get_legend().get_texts() if axes.get_legend() else [])]
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_visible():
                low, high = sorted(axis.get_view_interval())
                ticks = zip(axis.get_majorticklocs(), axis.get_major_ticks(), strict=False)
                inside = [tick for at, tick in ticks if low <= at <= high]
                texts += [axis.label, *(t for tick in inside for t in (tick.label1, tick.label2))]
    return [text for text in texts if text.get_visible() and text.get_text().strip()]


def words(figure):
    drawn = with_matplotlib(figure)
    drawn.canvas.draw()
    return [text.get_text() for text in labels(drawn)]
