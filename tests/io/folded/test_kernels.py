"""The kernels of a read that cleans, against plain NumPy."""

import subprocess
import sys

import numpy as np
import pytest

from pulsemorph.io.folded.archive import total_intensity
from pulsemorph.io.folded.row_cleaning import _spread
from tests.conftest import ROOT
from tests.io import makers as m


@pytest.mark.parametrize("kind", [">u2", "<u2", ">i2", "<i2", "u1", ">f4"])
@pytest.mark.parametrize("products", [1, 2])
@pytest.mark.parametrize("gap", [0, 12])
def test_compiled_intensities_are_the_same_numbers(rng, kind, products, gap):
    counts = rng.integers(-(2**15), 2**15, (products, 5, gap + 77)).astype(kind)[..., gap:]
    scales, offsets = rng.normal(size=(2, products, 5)).astype(">f4")
    scales[0, 1], offsets[-1, 2] = np.inf, np.nan
    with np.errstate(invalid="ignore"):
        compiled, plain = (total_intensity(counts, scales, offsets, way) for way in (True, False))
    np.testing.assert_array_equal(compiled, plain)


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
