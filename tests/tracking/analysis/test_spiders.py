"""Eclipses of pulsars that scintillate, null, change backend, and are eclipsed in part."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from astropy.table import Table
from scipy import stats

from benchmarks.validation.eclipses import spider_outcome
from benchmarks.validation.spiders import CASES, UNECLIPSED, Sky, Spider
from pulsemorph.tracking.analysis.eclipses.sampling import integrate
from pulsemorph.tracking.analysis.eclipses.scales import flux_scales
from pulsemorph.tracking.analysis.eclipses.shape import cover


def whole_band(spider, seed=0):
    sky = Sky(spider, seed)
    return sky, sky.table().drop_vars("subband_freq")


def test_edges_are_at_half_the_depth_however_soft_they_are():
    x, edges = np.linspace(0, 0.5, 5001), [0.2, 0.3]
    for widths in [1e-3, 1e-3], [0.002, 0.02], [0.02, 0.02]:
        np.testing.assert_allclose(cover(np.array(edges), edges, widths), 0.5, atol=0.01)
        assert cover(x, edges, widths).max() == pytest.approx(1)
    early = cover(np.array([0.21, 0.27]), edges, [1e-3, 1e-3], [0.01, -0.03])
    np.testing.assert_allclose(early, 0.5, atol=0.01)


def test_a_narrow_posterior_far_from_its_guess_is_integrated():
    peak, width = np.array([1.0, -2.0, 0.5, 0.0]), np.array([0.01, 0.1, 1.0, 0.03])
    prior = np.zeros(4), np.ones(4)
    found = integrate(lambda x: stats.norm.logpdf(x, peak, width).sum(axis=1), prior, prior)
    exact = stats.norm.logpdf(peak, 0, np.hypot(1, width)).sum()
    assert found.log_evidence == pytest.approx(exact, abs=0.2)
    assert np.all(abs(found.mean - peak / (1 + width**2)) < 0.25 * width)


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].orbits == 1])
def test_each_kind_of_eclipse_is_measured(name):
    status, dips, pulls = spider_outcome(CASES[name], 2)
    assert status == "ok" and (dips == CASES[name].dips or CASES[name].nulls)
    assert np.isfinite(pulls["cutoff_freq"]) == bool(CASES[name].cutoff)
    assert np.nanmax(np.abs(list(pulls.values()))) < 3.5


@pytest.mark.slow
def test_the_errors_hold_and_few_eclipses_are_false():
    pulls = []
    for seed, name in enumerate(6 * ["steady", "scintillating campaign", "falls to 60%"]):
        outcome = spider_outcome(CASES[name], seed)[2]
        pulls += [outcome[each] for each in ("ingress", "egress", "duration_index")]
    assert 0.7 < np.sqrt(np.mean(np.square(pulls))) < 1.25
    statuses = [spider_outcome(each, seed)[0] for each in UNECLIPSED.values() for seed in range(3)]
    assert "ok" not in statuses and statuses.count("no eclipse") > 0.8 * len(statuses)


def test_no_eclipse_needs_the_pulsar_to_be_seen_through_conjunction():
    _, track = whole_band(UNECLIPSED["steady"])
    assert track.fitburst.eclipse().status == "no eclipse"
    away = abs(track.orbital_phase - 0.25) > 0.04
    gap = track.where(away, drop=True).fitburst.eclipse()
    assert gap.status == "uncertain" and "would have been missed" in gap.warnings.item()
    nulled = track.assign(flux=track.flux.where(away, 0.0)).fitburst.eclipse()
    assert nulled.status == "uncertain" and "a null could be" in nulled.warnings.item()


@pytest.mark.parametrize("conjunction", [0.6, np.nan])
def test_an_eclipse_is_found_if_the_orbit_is_wrong_or_unknown(conjunction):
    sky, track = whole_band(Spider())
    eclipse = track.assign(conjunction_phase=conjunction).fitburst.eclipse()
    assert abs(eclipse.ingress - sky.truth(0)["ingress"]) < 3 * eclipse.ingress_err
    assert ("outside this fade" in eclipse.warnings.item()) == (conjunction == 0.6)


def test_a_new_backend_is_known_by_its_noise():
    for units, count in (1.0, 1), (0.2, 2), (1.8, 2):
        backends = flux_scales(Sky(Spider(campaign=True, later_units=units), 0).table())[0]
        assert len(set(backends)) == count and len(set(backends[:45])) == 1


@pytest.mark.slow
def test_no_result_depends_on_the_units_of_flux():
    first, second = (
        Sky(Spider(second_band=units), 0)
        .table()
        .fitburst.eclipse(4)
        .drop_vars(["flux", "subband_flux"])
        for units in (1e-6, 37.0)
    )
    xr.testing.assert_allclose(first, second, rtol=1e-4)
    assert abs(first.duration_index + 0.25) < 3 * first.duration_index_err < 0.15


@pytest.mark.slow
def test_each_orbit_has_its_own_egress(tmp_path):
    sky, track = whole_band(CASES["moving egress"], 1)
    eclipse, egresses = track.fitburst.eclipse(), sky.truth(0)["egress"] + sky.late
    assert np.all(abs(eclipse.orbit_egress - egresses) < 3.5 * eclipse.orbit_egress_err)
    assert eclipse.egress == pytest.approx(egresses.mean(), abs=0.004)
    assert eclipse.egress_scatter == pytest.approx(egresses.std(ddof=1), rel=0.15)
    assert eclipse.egress_err > eclipse.egress_scatter / 2 > 5 * eclipse.ingress_err
    eclipse.fitburst.save(tmp_path / "a.ecsv")
    assert list(Table.read(tmp_path / "a.ecsv")["orbit_egress"][1:]) == list(eclipse.orbit_egress)


def test_dips_are_placed_and_nulls_are_not_listed():
    sky, track = whole_band(CASES["three mini-eclipses"])
    eclipse = track.fitburst.eclipse()
    np.testing.assert_allclose(np.sort(eclipse.dip_phase), np.sort(sky.dip_phases), atol=0.012)
    np.testing.assert_allclose((eclipse.dip_end - eclipse.dip_start) / 0.2, 0.032, atol=0.015)
    nulling = replace(UNECLIPSED["steady"], nulls=0.3, null_length=2)
    eclipse = whole_band(nulling)[1].fitburst.eclipse()
    assert not eclipse.sizes["dip"] and "taken for nulling" in eclipse.warnings.item()


def test_the_eclipses_own_plasma_makes_no_dip_of_a_null():
    _, track = whole_band(Spider(plasma=0.02))
    nulled = (track.orbital_phase > 0.1) & (track.orbital_phase < 0.14)
    blanked = {"flux": track.flux.where(~nulled, 0.0), "dm_excess": track.dm_excess.where(~nulled)}
    assert "so those may be nulls" in track.assign(blanked).fitburst.eclipse().warnings.item()


def test_an_edge_that_a_null_hides_gets_a_wide_error_and_a_warning():
    _, plain = whole_band(CASES["steady"])
    _, hidden = whole_band(CASES["nulls a fifth of the time"], seed=98)
    plain, hidden = plain.fitburst.eclipse(), hidden.fitburst.eclipse()
    assert hidden.ingress_err > 4 * hidden.egress_err
    assert "The ingress has little excess DM" in hidden.warnings.item()
    assert "little excess DM" not in plain.warnings.item()
