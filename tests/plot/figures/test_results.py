from itertools import combinations

import holoviews as hv
import numpy as np
import pytest
import xarray as xr

from pulsemorph.errors import ParameterError
from tests.plot.looking import labels, panels, pixels, with_matplotlib, words


@pytest.fixture(scope="module")
def scan(folded, fit):
    return folded.fitburst.scan(fit, dm=9, scattering_timescale=9)


@pytest.fixture(scope="module")
def posterior():
    draws = np.random.default_rng(7).normal(size=(4, 2000, 3))
    variables = {
        "dm": (("chain", "draw"), 500 + 0.01 * draws[..., 0]),
        "burst_width": (("chain", "draw", "component"), 2e-3 + 1e-4 * draws[..., 1:] * [1, 0]),
    }
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables)})


def markers(frame):
    """The (x, y, index) of each point, by marker."""
    layers = [layer for layer in frame if "index" in layer.vdims]
    return {layer.opts["marker"]: layer.array().astype(float).T for layer in layers}


def test_a_track_tells_values_limits_and_eclipses_apart(track):
    track = track.copy(deep=True)
    good = np.flatnonzero(track.status == "ok")
    track["scattering_timescale_upper"][good[0]] = 0.004
    eclipsed = np.flatnonzero(track.status == "no pulse")
    dm, tau, flux = map(markers, panels(track.fitburst.plot()))
    np.testing.assert_allclose(dm["circle"][1:], [track.dm_barycentric[good], good])
    np.testing.assert_allclose(dm["circle"][0] % 1, track.orbital_phase[good])
    assert abs(dm["circle"][0] - float(track.conjunction_phase.mean())).max() < 0.5
    assert eclipsed.size and list(dm["x"][2]) == list(eclipsed)
    assert good[0] not in tau["circle"][2]
    assert [4, good[0]] in tau["inverted_triangle"][1:].T.tolist()
    np.testing.assert_allclose(flux["inverted_triangle"][1], track.flux_upper[eclipsed])


def test_the_axes_of_a_track_can_be_chosen(track):
    isolated = track.drop_vars(["orbital_phase", "conjunction_phase"])
    assert "MJD" in words(isolated.fitburst.plot(y="dm"))
    shown = words(track.fitburst.plot(y=["dm_barycentric", "scattering_timescale"]))
    assert {"Barycentric DM (pc cm⁻³)", "τ at 600 MHz (ms)", "Superior conjunction"} <= set(shown)
    with pytest.raises(ParameterError, match="par="):
        isolated.fitburst.plot(x="orbital_phase")


def test_a_track_with_no_detection_is_drawn(track):
    assert "No pulse" in words(track.isel(epoch=track.status != "ok").fitburst.plot())


def test_a_batch_is_drawn_along_its_dimension(double):
    fits = xr.concat([double[0]] * 2, "burst").fitburst.fit(guess=double[1])
    figure = fits.fitburst.plot()
    np.testing.assert_allclose(markers(panels(figure)[-1])["circle"][:2], [[0, 1], fits.snr])
    assert "Burst" in words(figure)


def test_the_first_contour_of_a_scan_spans_one_and_a_half_errors(scan, fit):
    contour = panels(scan.fitburst.plot())[1].traverse(specs=[hv.Curve])[0]
    errors = float(fit.dm_err), 1e3 * float(fit.scattering_timescale_err)
    reaches = [np.ptp(contour.range(i)) / 2 for i in range(2)]
    assert reaches == pytest.approx(np.sqrt(2.3) * np.array(errors), rel=0.1)


def test_a_scan_of_one_parameter_shows_its_grid(folded, fit):
    scan = folded.fitburst.scan(fit, burst_width=9)
    (points,) = scan.fitburst.plot().traverse(specs=[hv.Scatter])
    np.testing.assert_allclose(points.array().T, [1e3 * scan.burst_width, scan.delta_chi2])


def test_subbands_show_an_undetected_tau_as_a_limit(folded, fit):
    bands = folded.fitburst.subbands(fit, 4)
    bands["scattering_timescale"][3] = 0
    measured, limit = bands.fitburst.plot().traverse(specs=[hv.Scatter])
    np.testing.assert_allclose(measured.dimension_values(1), 1e3 * bands.scattering_timescale[:3])
    assert limit.dimension_values(1) == pytest.approx(
        1645 * float(bands.scattering_timescale_err[3])
    )


def test_the_correlation_matrix_reads_from_the_top(double):
    figure = double[1].fitburst.plot()
    values = pixels(panels(figure)[0].get(0))[2]
    np.testing.assert_allclose(values[::-1], double[1].fitburst.correlation(), atol=1e-6)
    assert {"DM", "σ₀", "σ₁"} <= set(words(figure))


def test_the_corner_plot_leaves_out_what_was_fixed(posterior):
    figure = posterior.fitburst.plot()
    assert len(panels(figure)) == 3
    assert {"DM (pc cm⁻³)", "σ₀ (ms)"} <= set(words(figure))
    contour = panels(figure)[1].traverse(specs=[hv.Curve])[0]
    assert np.ptp(contour.range(0)) / 2 == pytest.approx(0.0152, rel=0.1)
    assert len(panels(posterior.fitburst.plot(parameters="burst_width"))) == 1
    with pytest.raises(ParameterError, match="Did you mean 'dm'"):
        posterior.fitburst.plot(parameters=["dmm"])


def test_other_objects_are_refused(fit):
    with pytest.raises(ParameterError, match="none of them"):
        xr.Dataset({"a": 1}).fitburst.plot()
    with pytest.raises(ParameterError, match="for a track"):
        fit.fitburst.plot(x="mjd")
    with pytest.raises(ParameterError, match="no posterior"):
        xr.DataTree().fitburst.plot()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["folded", "fit", "scan", "track", "posterior"])
def test_no_label_is_clipped_or_overlaps_another(name, request):
    options = {"fit": request.getfixturevalue("fit")} if name == "folded" else {}
    drawn = with_matplotlib(request.getfixturevalue(name).fitburst.plot(**options))
    drawn.canvas.draw()
    texts = labels(drawn)
    assert len(texts) > 10
    for text in texts:
        assert drawn.bbox.count_contains(text.get_window_extent().corners()) == 4, text
    # The box around slanted text is mostly empty.
    for a, b in combinations([text for text in texts if text.get_rotation() % 90 == 0], 2):
        assert not a.get_window_extent().overlaps(b.get_window_extent()), (a, b)
