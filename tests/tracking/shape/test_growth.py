"""A campaign to which files are added."""

import numpy as np
import pytest

import pulsemorph as pm
from benchmarks.validation import shapes

FREQ = 300 + (np.arange(16) + 0.5) * 200 / 16


def written(folder, freq, count, seed):
    spectra = shapes.campaign(shapes.own_shape("cone", freq, 128), 40, False, seed, count).spectra
    paths = [folder / f"{seed}_{i}.nc" for i in range(count)]
    for da, path in zip(spectra, paths, strict=True):
        da.to_netcdf(path)
    return paths


@pytest.mark.slow
def test_a_shape_from_few_epochs_is_learned_again(tmp_path):
    paths, out = written(tmp_path, FREQ, 30, 0), tmp_path / "out"
    assert pm.track(paths[:3], output=out).taught_shape.sum() == 3
    assert pm.track(paths[:5], output=out).taught_shape.sum() == 3
    with pytest.warns(pm.PulsemorphWarning, match="grown from 3 observations to 30"):
        grown = pm.track(paths, output=out)
    np.testing.assert_allclose(grown.dm, pm.track(paths).dm, rtol=1e-9)
    assert grown.taught_shape.sum() > 25 and grown.scattering_detected.sum() <= 1
    with pytest.warns(pm.PulsemorphWarning, match="the band from 506.25 to 693.75 MHz is new"):
        wider = pm.track(paths + written(tmp_path, FREQ + 200, 2, 1), output=out)
    assert wider.taught_shape[wider.centre_freq > 500].all()
