"""The zeros that a recorder writes where it lost data. They would hide a pulse."""

import math

import numpy as np

_IN_A_CHANNEL, _IN_THE_BAND = 16, 64  # zeros in a row, in one channel or over all of them
_RARE = 0.35  # the share of zeros below which noise cannot give such a run in one channel
_ROUGH = 0.1  # the share of samples that are turning points: 2/3 in noise, 1/4 if it has one bit


def dropouts(values: np.ndarray) -> np.ndarray | None:
    """Where `values` (channel, sample) hold runs of zeros amid noise; None if nowhere."""
    zero = values == 0
    if not zero.any():
        return None
    everywhere = (zero | np.isnan(values)).all(axis=0, keepdims=True)
    shared = _runs(everywhere, math.ceil(_IN_THE_BAND / len(values)))
    # Every long run holds two of these samples, which spares most channels the full test.
    probes = zero[:, :: _IN_A_CHANNEL // 2]
    rows = np.flatnonzero((probes[:, 1:] & probes[:, :-1]).any(axis=1) | shared.any())
    own = _runs(zero[rows], _IN_A_CHANNEL)
    others = np.maximum(values.shape[1] - np.count_nonzero(own, axis=1), 1)
    own[np.count_nonzero(zero[rows] & ~own, axis=1) > _RARE * others] = False
    if not (own := own | shared).any():
        return None
    steps = np.sign(np.diff(values[rows]))
    turns = np.count_nonzero(steps[:, 1:] * steps[:, :-1] < 0, axis=1)
    found = np.zeros(values.shape, bool)
    # A simulation without noise is 0 away from its pulse.
    found[rows] = own & (turns > np.maximum(_ROUGH * others, _IN_A_CHANNEL / 2))[:, None]
    return found


def _runs(flags: np.ndarray, length: int) -> np.ndarray:
    """The flags that lie in a run of at least `length`, which is rounded up to a power of two."""
    spans = [2**power for power in range((length - 1).bit_length())]
    runs = np.pad(flags, ((0, 0), (0, 1)))
    for span in spans:
        runs[:, :-span] &= runs[:, span:]
    for span in spans:
        runs[:, span:] |= runs[:, :-span]
    return runs[:, :-1]
