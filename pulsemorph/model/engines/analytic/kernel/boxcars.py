"""Shifting and adding channels: coarse copies of the data, and the matched-filter search."""

import math

import numpy as np

from pulsemorph.model.engines.analytic.compiling import entry_point, inlined
from pulsemorph.model.engines.analytic.packing import LANES


@entry_point
def add_shifted(
    data: np.ndarray,
    values: np.ndarray,
    weight: np.ndarray,
    group: np.ndarray,
    shift: np.ndarray,
    periodic: bool,
    total: np.ndarray,
    missing: np.ndarray,
) -> None:
    """Move each channel of packed `values` earlier by its shift, and add it to its group's `total`.

    `missing` gains the squared weight wherever the channel has no `data`.
    """
    samples = data.shape[1]
    for channel in range(len(weight)):
        if weight[channel] == 0:
            continue
        block, lane, row, w = channel // LANES, channel % LANES, group[channel], weight[channel]
        source = shift[channel] % samples if periodic else shift[channel]
        for n in range(samples):
            if 0 <= source < samples and not math.isnan(data[block, source, lane]):
                total[row, n] += w * values[block, source, lane]
            else:
                missing[row, n] += w * w
            source = 0 if periodic and source == samples - 1 else source + 1


@entry_point
def best_boxcar(
    data: np.ndarray,
    shifts: np.ndarray,
    sections: np.ndarray,
    bands: np.ndarray,
    variance: np.ndarray,
    periodic: bool,
    running: np.ndarray,
    series: np.ndarray,
    best: np.ndarray,
) -> None:
    """For each band, find the brightest box of 1 to 3 samples over all trial `shifts`.

    `sections` are the first rows of runs of rows, and a band is a range of sections. A row of
    `best` is (S/N, trial, first sample, width). `running` and `series` are scratch space.
    """
    samples = data.shape[1]
    for trial in range(len(shifts)):
        for section in range(len(sections) - 1):
            total, before = running[section + 1], running[section]
            for n in range(samples):
                total[n] = before[n]
            for row in range(sections[section], sections[section + 1]):
                shift = shifts[trial, row] % samples if periodic else shifts[trial, row]
                shift = min(max(shift, -samples), samples)
                _add(total[max(-shift, 0) :], data[row, max(shift, 0) :])
                if periodic:
                    _add(total[samples - shift :], data[row])
        for band in range(len(bands)):
            low, high = running[bands[band, 0]], running[bands[band, 1]]
            for n in range(samples):
                series[n] = high[n] - low[n]
            for n in range(2):
                series[samples + n] = series[n] if periodic else 0
            for width in range(1, min(4, samples)):
                # The mean was subtracted, which leaves less noise in a box that is nearly as long.
                noise = math.sqrt(variance[band] * width * (1 - width / samples))
                level = np.float32(best[band, 0] * noise)
                second, third = np.float32(width > 1), np.float32(width > 2)
                above = 0
                for n in range(samples):
                    above += series[n] + second * series[n + 1] + third * series[n + 2] > level
                for n in range(samples if above else 0):
                    snr = (series[n] + second * series[n + 1] + third * series[n + 2]) / noise
                    if snr > best[band, 0]:
                        best[band, 0], best[band, 1] = snr, trial
                        best[band, 2], best[band, 3] = n, width


@inlined
def _add(target: np.ndarray, source: np.ndarray) -> None:
    for n in range(min(len(target), len(source))):
        target[n] += source[n]


def compile_now() -> None:
    """Run both kernels on nothing."""
    single, double, whole = (np.zeros((0, 0), kind) for kind in (np.float32, float, np.int64))
    none, no_indices = double.ravel(), whole.ravel()
    for values in single, double:
        add_shifted(single[None], values[None], none, no_indices, no_indices, False, double, double)
    best_boxcar(single, whole, no_indices, whole, none, False, single, single.ravel(), double)
