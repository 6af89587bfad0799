"""The kernels of a read that cleans, against plain NumPy."""

import subprocess
import sys

import numpy as np
import pytest

from pulsemorph.io.folded.row_cleaning import _spread
from tests.conftest import ROOT
from tests.io import makers as m


@pytest.mark.parametrize("nbin", [2, 3, 16, 77, 256])
def test_the_spread_is_the_median_step(rng, nbin):
    noise = rng.normal(size=(50, nbin))
    spiked, infinite = noise.copy(), noise.copy()
    spiked[:, 1], infinite[:, 1] = 1e30, np.inf
    kinds = noise, noise.round(), 0 * noise, 1e-42 * noise, 3e37 * noise, noise**9, spiked, infinite
    values = np.vstack([*kinds, np.nan * noise]).astype(np.float32)
    with np.errstate(all="ignore"):
        median = np.sort(np.abs(np.diff(values)), axis=1)[:, (nbin - 1) // 2]
    np.testing.assert_array_equal(_spread(values), np.where(median > 0, median, np.nan))


def test_only_cleaning_loads_numba(tmp_path):
    code = """
import sys
import pulsemorph as pm
from pulsemorph.cli.main import main

for path in sys.argv[1:]:
    pm.open_spectrum(path)
    pm.open_spectrum(path, subints=True)
    main(["info", path], standalone_mode=False)
assert "numba" not in sys.modules
"""
    paths = m.timer(tmp_path / "a.ar"), m.psrfits(tmp_path / "b.ar")
    subprocess.run([sys.executable, "-c", code, *paths], check=True, cwd=ROOT)
