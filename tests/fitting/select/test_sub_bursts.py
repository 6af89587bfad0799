"""Sub-bursts that drift, and what else passes for a component."""

import json

import numpy as np

import pulsemorph as pm
from benchmarks.validation import sub_bursts
from tests.pulses import burst


def test_where_two_trains_fit_alike_the_error_spans_both():
    da, dm = sub_bursts.train(18)
    fit = da.fitburst.fit()
    assert "fit about as well" in fit.warnings.item()
    assert abs(fit.dm - dm) < fit.dm_total_err > 2 * fit.dm_err


def test_four_sub_bursts_are_not_one_at_another_dm(shared):
    path = shared / "data/cases/drift_snr25.npy"
    da = pm.open_spectrum(path, freq=(799.21875, 400.78125), sample_time=0.25e-3, dm=348.8)
    fit = da.fitburst.fit()
    assert abs(fit.dm - 348.8) < 2 * fit.dm_total_err
    assert fit.n_components == 4


def test_hot_samples_are_masked_and_make_no_component():
    da = burst(nchan=96, snr=40)
    hot = np.zeros(da.shape)
    hot[[60, 68, 79], -10] = 20 * float(da[:, -20:].std())
    fit = (da + hot).fitburst.fit()
    assert fit.n_components == 1
    assert len(json.loads(fit.attrs["blips"])) >= 3
