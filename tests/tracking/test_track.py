"""`pm.track`: its numbers, and its rows for what goes wrong."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pulsemorph as pm
from benchmarks.validation import trials
from pulsemorph.io.folded.writing import write_archive
from pulsemorph.spectra.contract import split_mjd
from pulsemorph.tracking.campaign import PAR
from pulsemorph.tracking.results.revisit import revisit
from tests.pulses import burst

K = 1 / 2.41e-4


def archive(path, mjd=59000.5, format="psrfits", attrs=None, **pulse):
    da = burst(**{"period": 0.2, "nchan": 32} | pulse).assign_coords(mjd=mjd)
    write_archive(da.assign_attrs(attrs or {"telescope": "CHIME"}), path, format=format)
    return path


@pytest.mark.slow
def test_two_hundred_epochs_have_calibrated_errors():
    eclipsed, has_dm, *pulls = trials.tracked(200, 0).T
    np.testing.assert_array_equal(has_dm, 1 - eclipsed)
    for pull in pulls:
        assert 0.85 < np.nanstd(pull) < 1.15


def test_a_campaign_comes_back(campaign, tracked):
    truth = pd.read_csv(campaign[1].with_name("truth.csv"))
    eclipsed = truth.snr.values == 0
    assert eclipsed.any()
    np.testing.assert_array_equal(tracked.status == "no pulse", eclipsed)
    assert (tracked.flux_upper[eclipsed] < tracked.flux.min()).all()
    assert (np.abs(tracked.dm - truth.dm.values) < 4 * tracked.dm_err).sum() == (~eclipsed).sum()
    assert np.abs(tracked.orbital_phase - tracked.conjunction_phase)[eclipsed].max() < 0.05
    assert (np.abs(tracked.shape_width - [5e-3, 8e-3]) < 4 * tracked.shape_width_err).all()
    assert (tracked.dm_shape_err < tracked.dm_err).sum() == (~eclipsed).sum()
    np.testing.assert_allclose(tracked.dm_barycentric, tracked.dm * tracked.doppler)
    assert float(revisit(tracked, 5)[1].dm) == pytest.approx(float(tracked.dm[5]))


@pytest.mark.slow
def test_a_lazy_array_gives_the_answer_of_its_files(campaign, tracked):
    array = pm.open_spectra(campaign[0])
    table = pm.track(array, campaign[1])
    np.testing.assert_array_equal(table.file, tracked.file)
    assert (np.abs(table.dm - tracked.dm) / tracked.dm_err).max() < 0.1


@pytest.mark.slow
def test_j1909_in_both_bands(shared):
    table = pm.track(shared / "data/folded/J1909-3744_ugmrt_*")
    assert (table.status == "ok").all()
    assert table.orbital_phase.notnull().all()
    low = table.isel(epoch=table.centre_freq.values < 500)
    inpta = [10.391068, 10.390917, 10.390848]
    assert (np.abs(low.dm_barycentric - inpta) < 2 * low.dm_total_err).all()
    dm = low.dm.values
    np.testing.assert_allclose(dm[1:] - dm[0], [5e-4, 7e-4], atol=2e-4)


@pytest.mark.parametrize("shape", ["auto", "free", "fit"])
def test_files_may_differ_and_fail(tmp_path, shape):
    attrs = {"ephemeris": PAR, "telescope": "CHIME"}
    cut = archive(tmp_path / "cut.ar")
    cut.write_bytes(cut.read_bytes()[:9000])
    paths = [
        archive(
            tmp_path / "a.ar", 59003.0, attrs=attrs, nbin=128, dm_incoherent=99, dm_coherent=99
        ),
        cut,
        archive(tmp_path / "b.ar", 59001.0, "timer", attrs, nchan=48, seed=2),
        archive(tmp_path / "c.ar", 59002.0, attrs=attrs, freq=np.linspace(700, 1000, 20), seed=3),
        tmp_path / "absent.ar",
    ]
    given = burst(period=0.2, snr=1000).fitburst.fit() if shape == "fit" else shape
    table = pm.track(paths, shape=given, ref_freq=500)
    assert [text[:6] for text in table.status.values] == ["ok"] * 3 + ["failed"] * 2
    assert "cut.ar" in table.status.values[3]
    good = table.isel(epoch=slice(3))
    assert good.mjd.values.round().tolist() == [59001, 59002, 59003]
    assert good.orbital_phase.notnull().all()
    assert (np.abs(good.dm - 100.2) < 4 * good.dm_err).all()
    assert (
        np.abs(good.scattering_timescale - 4e-3 * 1.2**4) < 4 * good.scattering_timescale_err
    ).all()
    assert ("shape_width" in table) == (shape != "free")
    assert table.fitburst.summary().endswith("3 ok, 0 no pulse, 0 not converged, 2 failed")


def test_an_isolated_unscattered_pulsar_and_its_subintegrations(tmp_path):
    rows = [
        burst(period=0.2, nchan=32, scattering_timescale=0.0, dm=100 + i / 2, seed=i)
        for i in range(3)
    ]
    da = xr.concat(rows, "subint").assign_coords(mjd=("subint", 59000 + np.arange(3) / 864))
    write_archive(da, tmp_path / "a.ar")
    table = pm.track(tmp_path / "a.ar", subints=True)
    assert table.subint.values.tolist() == [0, 1, 2]
    np.testing.assert_allclose(table.dm, [100, 100.5, 101], atol=0.1)
    assert "orbital_phase" not in table
    assert not table.scattering_detected.any()
    assert (table.scattering_timescale_upper < 1e-3).all()


def test_nothing_but_noise(tmp_path):
    table = pm.track([archive(tmp_path / f"{i}.ar", snr=1e-3, seed=i) for i in range(2)])
    assert (table.status == "no pulse").all()
    assert (table.flux_upper > 0).all()


@pytest.mark.parametrize("dedispersed", [False, True])
@pytest.mark.parametrize("format", ["psrfits", "timer"])
def test_injected_arrival_times_come_back_from_the_tim(tmp_path, format, dedispersed, rng):
    period, dm, align = 0.003, 10.002, 600.0
    pulse = {"period": period, "dm": dm, "dm_incoherent": 10, "dm_coherent": 10, "snr": 500}
    pulse |= {"burst_width": 4e-5, "scattering_timescale": 2e-5, "nchan": 32}
    injected = {}
    for i in range(4):
        start, arrival = 59000 + i + Fraction(rng.random()), rng.uniform(0, period)
        mjd, residual = split_mjd(start)
        da = burst(arrival_time=arrival, seed=i, **pulse).assign_attrs(telescope="CHIME")
        da = da.assign_coords(mjd=mjd, mjd_residual=residual, align_freq=align)
        write_archive(da, tmp_path / f"{i}.ar", format=format, dedispersed=dedispersed)
        injected[str(tmp_path / f"{i}.ar")] = start * 86400 + Fraction(arrival)
    table = pm.track(tmp_path / "*.ar")
    table.fitburst.save(tmp_path / "toas.tim")
    lines = [line.split() for line in (tmp_path / "toas.tim").read_text().splitlines()[2:]]
    assert len(lines) == 4
    for file, freq, mjd, error, *_ in lines:
        delay = K * dm * (float(freq) ** -2 - align**-2)
        miss = (
            float(Fraction(mjd) * 86400 - injected[file]) - delay + period / 2
        ) % period - period / 2
        assert float(error) < 1
        assert abs(miss) < 4e-6 * float(error)


def test_toa_is_uncorrelated_with_dm(tracked):
    fit = revisit(tracked, 5)[1]
    freq = float(tracked.toa_freq[5]) * np.array([0.99, 1, 1.01])
    errors = fit.fitburst.at(freq).dispersed_arrival_time_err[:, 0]
    assert int(errors.argmin("freq")) == 1
    assert float(errors[1]) == pytest.approx(float(tracked.toa_err[5]), rel=1e-3)


def test_csv_keeps_numbers_exact_and_text_inert(tracked, tmp_path):
    table = tracked.assign(source=("epoch", ['=cmd|"x",\n'] * tracked.sizes["epoch"]))
    table.fitburst.save(tmp_path / "a.csv")
    frame = pd.read_csv(tmp_path / "a.csv")
    np.testing.assert_allclose(frame.dm, tracked.dm, rtol=1e-15)
    assert frame.source[0] == '\'=cmd|"x",\n'
    assert (frame.format_version == 1).all()


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        (lambda: burst(), {}, "one dimension of epochs"),
        (lambda: "nowhere/*.ar", {}, "nowhere"),
        (lambda: burst().expand_dims("epoch"), {"shape": "same"}, "shape must be"),
        (lambda: burst().expand_dims("epoch"), {"fix": {"burst_width": 1}}, "share one shape"),
        (lambda: burst().expand_dims("epoch"), {"componets": 1}, "Unknown fit option componets"),
    ],
)
def test_bad_arguments_are_named(source, settings, message):
    with pytest.raises(pm.PulsemorphError, match=message):
        pm.track(source(), **settings)


@pytest.mark.slow
def test_an_arrays_labels_reach_the_table_and_its_files(tmp_path):
    spectra = [burst(period=0.2, nchan=16, seed=seed) for seed in range(4)]
    dated = xr.concat(spectra, "date").assign_coords(date=list("abcd"))
    grid = xr.concat([dated[:2], dated[2:].assign_coords(date=["a", "b"])], "beam")
    for source in dated, grid.stack(epoch=["beam", "date"]):
        table = pm.track(source, output=tmp_path)
        assert table.date.values.tolist() == source.date.values.tolist()
        assert pd.read_csv(tmp_path / "track.csv").date.tolist() == source.date.values.tolist()
    np.testing.assert_allclose(pm.track(spectra).dm, table.dm)
    with pytest.warns(pm.PulsemorphWarning, match="no TOAs"):
        table.fitburst.save(tmp_path / "none.tim")


def test_a_shape_is_learned_again_when_its_epochs_are_gone(tmp_path):
    for width in 2e-3, 5e-3:
        spectra = [burst(period=0.2, nchan=16, burst_width=width, seed=seed) for seed in range(3)]
        assert pm.track(spectra, output=tmp_path).shape_width.item() == pytest.approx(
            width, rel=0.1
        )


def test_a_shape_fit_must_suit():
    da = burst(period=0.2, nchan=16, arrival_time=[0.05, 0.1])
    with pytest.raises(pm.PulsemorphError, match="cannot be a shape"):
        pm.track([da], shape=da.fitburst.fit(spectrum="per-channel", components=2))
    with pytest.raises(pm.PulsemorphError, match="Leave out components"):
        pm.track([da], shape=da.fitburst.fit(), components=1)
