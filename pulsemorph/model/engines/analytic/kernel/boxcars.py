"""Shifting and adding channels: coarse copies of the data, and the matched-filter search."""

import math

import numpy as np

from pulsemorph.model.engines.analytic.compiling import entry_point, inlined
from pulsemorph.model.engines.analytic.kernel.lanes import (
    Lanes,
    highest,
    lane_numbers,
    load,
    spread,
    total,
    where,
)
from pulsemorph.model.engines.analytic.packing import LANES


@entry_point
def add_shifted(
    data: np.ndarray,
    values: np.ndarray,
    weight: np.ndarray,
    group: np.ndarray,
    shift: np.ndarray,
    periodic: bool,
    sums: np.ndarray,
    missing: np.ndarray,
) -> None:
    """Move each channel of packed `values` earlier by its shift, and add it to its group's `sums`.

    `missing` gains the squared weight wherever the channel has no `data`.
    """
    samples = data.shape[1]
    together = spread(0.0)  # the weights of a block's adjacent channels that go to the same place
    for channel in range(len(weight)):
        block, lane, row, lag = channel // LANES, channel % LANES, group[channel], shift[channel]
        together = where(lane_numbers() == lane, weight[channel], together)
        following = channel + 1
        has_next = lane + 1 < LANES and following < len(weight)
        if has_next and group[following] == row and shift[following] == lag:
            continue
        n = 0 if highest(together) > 0 else samples
        while n < samples:
            source = (n + lag) % samples if periodic else n + lag
            if 0 <= source < samples:
                stop = n + samples - max(n, source)
                _add_stretch(
                    data, values, block, together, source, sums[row, n:stop], missing[row, n:stop]
                )
                n = stop
            else:
                missing[row, n] += total(together * together)
                n += 1
        together = spread(0.0)


@inlined
def _add_stretch(
    data: np.ndarray,
    values: np.ndarray,
    block: int,
    weight: Lanes,
    source: int,
    sums: np.ndarray,
    missing: np.ndarray,
) -> None:
    """The samples from `source` on, as many as `sums` has room for."""
    gaps = spread(0.0)
    for n in range(len(sums)):
        sample = load(data, block, source + n)
        present = where(sample == sample, weight, 0.0)
        sums[n] += total(where(present > 0.0, weight * load(values, block, source + n), 0.0))
        gaps += weight - present
    for n in range(len(missing) if highest(gaps) > 0 else 0):
        sample = load(data, block, source + n)
        missing[n] += total(where(sample == sample, 0.0, weight * weight))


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
            summed, before = running[section + 1], running[section]
            for n in range(samples):
                summed[n] = before[n]
            for row in range(sections[section], sections[section + 1]):
                shift = shifts[trial, row] % samples if periodic else shifts[trial, row]
                shift = min(max(shift, -samples), samples)
                _add(summed[max(-shift, 0) :], data[row, max(shift, 0) :])
                if periodic:
                    _add(summed[samples - shift :], data[row])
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
    data = np.zeros((0, 0, LANES), np.float32)
    for values in data, data.astype(float):
        add_shifted(data, values, none, no_indices, no_indices, False, double, double)
    best_boxcar(single, whole, no_indices, whole, none, False, single, single.ravel(), double)
