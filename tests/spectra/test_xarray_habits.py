"""Ordinary xarray operations give the right answer, or an error that names what was lost."""

import numpy as np
import pytest
import xarray as xr

import pulsemorph as pm

DM, TAU = 84.6, 8e-3
ONE = {"components": 1, "scattering": True, "spectrum": "rpl", "ref_freq": 600}


def spectrum(seed=0, dm_incoherent=83.5, folded=True, **changes):
    axis = {"period": 0.256, "nbin": 128} if folded else {"time": np.arange(128) * 2e-3}
    pulse = {"dm": DM, "scattering_timescale": TAU, "ref_freq": 600, "arrival_time": 0.1}
    held = {"dm_incoherent": dm_incoherent, "dm_coherent": 83.5, "snr": 300, "nchan": 128}
    return pm.simulate(burst_width=4e-3, seed=seed, **pulse | axis | held | changes)


def joined(arrays, **how):
    return xr.concat(arrays, "epoch", **how or {"coords": "different", "compat": "equals"})


def is_right(fit):
    misses = (
        (fit.dm - DM) / fit.dm_err,
        (fit.scattering_timescale - TAU) / fit.scattering_timescale_err,
    )
    return bool(np.all(np.abs(misses) < 4.5))


def axis_of(da):
    return "phase" if "phase" in da.dims else "time"


def twin(da, rng):
    """Other noise, under the same labels."""
    return da + rng.normal(size=da.shape) * float(da.diff(axis_of(da)).std())


def coarser(da, dim, factor):
    enough = da.sizes[dim] >= (8 if dim == "freq" else 64) * factor
    return da.coarsen({dim: factor}, boundary="trim").mean() if enough else da


OPERATIONS = [
    lambda da, rng: da * rng.uniform(0.1, 100) + rng.normal(),
    lambda da, rng: da - da.median(axis_of(da)),
    lambda da, rng: da.transpose(*reversed(da.dims)),
    lambda da, rng: da.sortby("freq", ascending=False),
    lambda da, rng: da.sel(freq=da.freq > 450),
    lambda da, rng: da.isel(freq=slice(1, None, rng.integers(2, 4))) if da.freq.size > 24 else da,
    lambda da, rng: da.where((da.freq < 600) | (da.freq > 640)),
    lambda da, rng: da.dropna("freq", how="all"),
    lambda da, rng: da.astype("float32").chunk(freq=32),
    lambda da, rng: coarser(da, "freq", rng.choice([2, 3, 5, 16])),
    lambda da, rng: coarser(da, axis_of(da), 2),
    lambda da, rng: da.fitburst.dedisperse(rng.uniform(83.5, 85)),
    lambda da, rng: da.fitburst.rebin(freq=2) if da.freq.size >= 16 else da,
    lambda da, rng: da + twin(da, rng),
    lambda da, rng: da + twin(da, rng).fitburst.dedisperse(84.0),
    lambda da, rng: joined([da, twin(da, rng)]).mean("epoch"),
    lambda da, rng: joined([da, twin(da, rng).fitburst.dedisperse(83.0)]).mean("epoch"),
    lambda da, rng: joined([twin(da, rng).fitburst.dedisperse(83.0), da]).isel(epoch=1),
    lambda da, rng: da.reset_coords(drop=True),
    lambda da, rng: da.to_dataset(name="x").x,
]


@pytest.mark.parametrize(
    "seeds", [range(25), pytest.param(range(25, 400), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_random_chains(seeds):
    fitted = 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        da, chain = spectrum(seed, folded=seed % 2), rng.choice(len(OPERATIONS), 3)
        try:
            for index in chain:
                da = OPERATIONS[index](da, rng)
            fit = da.fitburst.fit(**ONE)
        except pm.PulsemorphError:
            continue
        fitted += 1
        assert is_right(fit), (seed, chain)
    assert fitted > len(seeds) / 2


def test_a_mean_over_files_names_the_lost_dm(tmp_path):
    for seed in range(2):
        spectrum(seed, folded=False, nchan=16).to_netcdf(tmp_path / f"{seed}.nc")
    mean = pm.open_spectra(tmp_path / "*.nc").mean("epoch")
    with pytest.raises(pm.PulsemorphError, match="lost dm_incoherent and dm_coherent"):
        mean.fitburst.fit()
    assert is_right(mean.assign_coords(dm_incoherent=83.5, dm_coherent=83.5).fitburst.fit(**ONE))


def test_a_sum_at_different_dms():
    with pytest.raises(pm.PulsemorphError, match="lost dm_incoherent"):
        (spectrum(nchan=8) + spectrum(1, 84.0, nchan=8)).fitburst.fit()


@pytest.mark.parametrize("factor", [3, 16])
def test_coarsened_channels_are_as_rebinned_ones(factor):
    da = spectrum(nchan=96, dm_coherent=80)
    ours, theirs = da.fitburst.rebin(freq=factor), da.coarsen(freq=factor).mean().fitburst.rebin()
    for name in "channel_width", "dm_coherent":
        np.testing.assert_allclose(theirs[name], ours[name], rtol=1e-6)


def test_skipped_or_relabelled_channels_keep_their_width():
    da = spectrum(nchan=64)
    for changed in da.isel(freq=slice(1, None, 3)), da.assign_coords(freq=da.freq * 0.9999):
        np.testing.assert_allclose(changed.fitburst.rebin().channel_width, 6.25)


def test_a_concatenation_that_kept_only_the_first_dm():
    how = {"coords": "minimal", "compat": "override"}
    first, second = spectrum(nchan=16), spectrum(1, 84.0, nchan=16).fitburst.clean()
    with pytest.raises(pm.PulsemorphError, match="differed in dm_incoherent"):
        joined([first, second], **how).fitburst.fit()
    assert is_right(joined([first, spectrum(2, nchan=16)], **how).fitburst.fit(**ONE))


def test_gigahertz_without_a_unit():
    da = spectrum(nchan=16)
    da = da.assign_coords(freq=da.freq.values / 1e3).drop_vars("channel_width")
    with pytest.raises(pm.PulsemorphError, match="given in MHz"):
        da.fitburst.fit()
    da.freq.attrs["units"] = "GHz"
    assert is_right(da.fitburst.fit(**ONE))
