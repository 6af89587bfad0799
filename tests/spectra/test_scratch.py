from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pulsemorph.spectra.scratch import Scratch


def test_memory_is_reused_only_within_a_thread_and_only_if_small():
    scratch = Scratch()
    first = scratch.empty((4, 6), np.complex64)
    assert (first.shape, first.dtype) == ((4, 6), np.complex64)
    assert np.shares_memory(first, scratch.empty((3,), float))
    assert scratch.empty((0, 6), float).shape == (0, 6)
    with ThreadPoolExecutor(1) as pool:
        assert not np.shares_memory(first, pool.submit(scratch.empty, (3,), float).result())
    assert not np.shares_memory(*(scratch.empty((2**21,), float) for _ in range(2)))
