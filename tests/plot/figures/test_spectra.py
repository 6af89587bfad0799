import holoviews as hv
import numpy as np
import panel as pn
import pytest
import xarray as xr
from bokeh.models import Plot

import pulsemorph as pm
from pulsemorph.errors import ParameterError, SpectrumError
from tests.plot.looking import panels, peaks, pixels, waterfalls, words


def test_a_pulse_on_phase_zero_is_whole_and_straight(folded, fit):
    before = folded.copy(deep=True)
    data, model, residual = waterfalls(folded.fitburst.plot(fit))
    phase = pixels(data)[0]
    assert phase[0] < -0.2 and phase[-1] > 0.2
    assert np.all(abs(peaks(model) - 0.005) < 0.025)
    assert np.std(pixels(residual)[2]) == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(pixels(data)[2] - pixels(model)[2], pixels(residual)[2], atol=1e-4)
    xr.testing.assert_identical(folded, before)


def test_a_notebook_links_the_waterfalls_but_not_the_colour_scales(folded, fit):
    root = pn.pane.HoloViews(folded.fitburst.plot(fit), backend="bokeh").get_root()
    figures = list(root.select({"type": Plot}))
    images = [f for f in figures if f.y_range.start == 400]
    assert len(images) == 4 and len({f.y_range.id for f in images}) == 1
    scales = [f for f in figures if f.frame_height < 20]
    assert sorted(f.x_range.start for f in scales) == [-4, -2, -2]


def test_a_figure_can_be_added_to(folded):
    joined = folded.isel(freq=[40]).fitburst.plot() + hv.Curve([1, 2])
    assert len(list(hv.render(joined, backend="bokeh").select({"type": Plot}))) == 2


def test_the_sweep_stays_if_asked(folded, fit):
    model = waterfalls(folded.fitburst.plot(fit, dedispersed=False))[1]
    assert peaks(model)[0] - peaks(model)[-1] > 0.07


def test_baselines_do_not_hide_the_pulse_without_a_fit(folded):
    (image,) = waterfalls(folded.fitburst.plot())
    assert np.mean(abs((peaks(image) + 0.5) % 1 - 0.5) < 0.15) > 0.9
    assert abs(np.median(pixels(image)[2])) < 0.5


def test_a_faint_burst_in_many_channels_is_seen_in_a_small_image():
    da = pm.simulate(nchan=16384, arrival_time=0.08, burst_width=1e-3, snr=18, seed=3)
    (image,) = waterfalls(da.fitburst.plot())
    assert image.data.size < 10_000
    assert np.mean(abs(peaks(image) - 80) < 3) > 0.5


def test_masked_channels_and_gaps_are_covered(folded):
    da = folded.fitburst.clean(mask=(500, 550), auto=False).drop_isel(freq=range(48, 56))
    (blocks,) = da.fitburst.plot(rebin=(16, 1)).traverse(specs=[hv.Rectangles])
    np.testing.assert_allclose(blocks.array()[:, [1, 3]], [[500, 550], [700, 750]])


def test_uneven_channels_leave_no_false_gaps(folded, rng):
    da = folded.drop_vars("channel_width").assign_coords(freq=folded.freq + rng.uniform(-1, 1, 64))
    figure = da.fitburst.plot(rebin=(1, 1))
    assert not figure.traverse(specs=[hv.Rectangles])
    assert np.isfinite(waterfalls(figure)[0].data).all()


def test_the_layout_of_the_array_does_not_matter(folded, fit):
    other = folded.isel(freq=slice(None, None, -1)).T.chunk(freq=20)
    expected, found = (waterfalls(da.fitburst.plot(fit))[2].data for da in (folded, other))
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_components_add_up_to_the_model(double):
    da, fit = double
    total, *parts = (curve.dimension_values(1) for curve in panels(da.fitburst.plot(fit))[1])
    assert len(parts) == 2
    np.testing.assert_allclose(sum(parts), total, atol=1e-3)


def test_a_dict_of_parameters_is_raised_to_the_baseline():
    truth = {"arrival_time": 0.05, "burst_width": 3e-3}
    figure = (pm.simulate(truth, nchan=32, seed=4) + 100).fitburst.plot(truth)
    assert np.std(pixels(waterfalls(figure)[2])[2]) == pytest.approx(1, abs=0.1)


def test_no_pulse_still_draws_the_data():
    da = pm.simulate(nchan=32, snr=0.01, seed=5)
    figure = da.fitburst.plot(da.fitburst.fit())
    assert len(waterfalls(figure)) == 1
    assert "no pulse" in words(figure)


def test_one_channel_has_profiles_alone(folded):
    da = folded.isel(freq=[40])
    figure = da.fitburst.plot(da.fitburst.fit(components=1))
    assert not waterfalls(figure) and len(panels(figure)) == 3
    assert len(panels(da.fitburst.plot())) == 1


def test_a_model_without_noise_keeps_its_units():
    da = pm.simulate(nchan=16, spectral_index=3, snr=None)
    (image,) = waterfalls(da.fitburst.plot(rebin=(1, 1)))
    assert image.vdims[0].label == "Intensity"
    np.testing.assert_allclose(pixels(image)[2].max(axis=1), da.max("time"), rtol=1e-3)


def test_a_narrow_burst_late_in_a_file_is_closed_in_on():
    time = 1234 + np.arange(4000) * 1e-3
    da = pm.simulate(nchan=8, time=time, arrival_time=1236.5, burst_width=2e-3, seed=6)
    (close,), (whole,) = (waterfalls(da.fitburst.plot(window=w)) for w in ("auto", "all"))
    origin = float(close.kdims[0].label.split()[2])
    np.testing.assert_allclose(origin + peaks(close) / 1e3, 1236.5, atol=2e-3)
    assert np.ptp(pixels(close)[0]) < 200 < 3900 < np.ptp(pixels(whole)[0])


def test_a_window_may_cross_phase_zero(folded):
    (image,) = waterfalls(folded.fitburst.plot(window=(-0.25, 0.25)))
    assert image.range(0) == pytest.approx((-0.25, 0.25))


def test_subband_profiles_are_labelled_by_frequency(folded, fit):
    shown = words(folded.fitburst.plot(fit, kind="subbands", n=4))
    assert {"450", "550", "650", "750", "Data", "Model", "Phase (turns)"} <= set(shown)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "pie"}, "kind must be"),
        ({"kind": "residual"}, "needs a fit"),
        ({"kind": "subbands", "n": 65}, "from 1 to 64"),
        ({"window": (0.5, 0.4)}, "window must be"),
        ({"window": "most"}, "window must be"),
        ({"rebin": 4}, "rebin must be"),
        ({"colour": "red"}, "Unknown plot option colour"),
        ({"fit": 3}, "a fit or a dict"),
        ({"fit": xr.Dataset({"dm": 50})}, "Expected a result"),
    ],
)
def test_bad_options_are_named(folded, options, message):
    with pytest.raises(ParameterError, match=message):
        folded.fitburst.plot(**options)


def test_what_cannot_be_drawn_is_refused(folded):
    with pytest.raises(SpectrumError, match="Every channel is masked"):
        (folded * np.nan).fitburst.plot()
    with pytest.raises(ParameterError, match="isel"):
        folded.expand_dims(epoch=2).fitburst.plot()
