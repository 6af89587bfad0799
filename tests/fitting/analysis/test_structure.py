"""The DM that makes a burst's structure sharpest."""

import numpy as np
import pytest
import xarray as xr

import pulsemorph as pm
from benchmarks.validation.sub_bursts import structure_pull, train


def test_errors_are_honest_on_trains_of_sub_bursts():
    pulls, errors = np.transpose([structure_pull(seed) for seed in range(40)])
    assert np.mean(np.abs(pulls) < 3) >= 0.95
    assert 0.7 < np.sqrt(np.mean(pulls**2)) < 1.3
    assert np.median(errors) < 0.15


def test_a_drifting_burst_gets_the_dm_of_its_parts(shared):
    path = shared / "data/cases/drift_snr25.npy"
    da = pm.open_spectrum(path, freq=(799.21875, 400.78125), sample_time=0.25e-3, dm=348.8)
    found = da.fitburst.structure_dm()
    assert abs(found.dm - 348.8) < 2 * found.dm_err < 0.5


@pytest.mark.parametrize("period", [None, 0.16])
def test_the_dm_is_total_and_does_not_depend_on_the_layout(period):
    da = pm.simulate(nchan=32, period=period, dm=50.3, dm_incoherent=50, dm_coherent=50, seed=1)
    found = da.fitburst.structure_dm()
    assert abs(found.dm - 50.3) < 3 * found.dm_err < 0.1
    for other in da.isel(freq=slice(None, None, -1)), da.fitburst.dedisperse(50.8), da * 1e-9 + 1:
        assert abs(other.fitburst.structure_dm().dm - found.dm) < found.dm_err


def test_noise_and_masked_data_have_no_structure(rng):
    da = train(0)[0]
    for values in rng.normal(size=da.shape), np.full(da.shape, np.nan):
        found = da.copy(data=values).fitburst.structure_dm()
        assert found.status == "no structure"
        assert found.dm.isnull()
        assert "none" in found.fitburst.summary()


def test_a_range_that_misses_the_peak_is_reported():
    da = pm.simulate(nchan=32, dm=50, dm_coherent=50, seed=1)
    found = da.fitburst.structure_dm(dm_range=(50.1, 50.4))
    assert found.trial_dm.values[[0, -1]] == pytest.approx([50.1, 50.4])
    assert "wider dm_range" in found.fitburst.summary()
    for wrong in (3, 2), 5, (0, 1e6):
        with pytest.raises(pm.PulsemorphError, match="dm_range"):
            da.fitburst.structure_dm(dm_range=wrong)


def test_it_is_saved_and_drawn(tmp_path):
    found = train(1)[0].fitburst.structure_dm()
    found.fitburst.save(tmp_path / "structure.nc")
    saved = xr.load_dataset(tmp_path / "structure.nc")
    assert saved.fitburst.summary() == found.fitburst.summary()
    saved.fitburst.plot(save=tmp_path / "structure.png")
    assert (tmp_path / "structure.png").stat().st_size
