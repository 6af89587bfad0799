"""The figures of a track: colours, cut error bars, the eclipse and the residual map."""

import numpy as np
import pytest

from pulsemorph.errors import ParameterError
from pulsemorph.plot.figures.dispatch import result_figure
from pulsemorph.plot.layout.description import Image, Points
from tests.plot.looking import words
from tests.tracking.conftest import eclipsed  # noqa: F401


def points(panel):
    return [mark for mark in panel.marks if isinstance(mark, Points)]


def coloured(track, colour):
    """The epochs that have each label's colour."""
    drawn = points(result_figure(track, y="dm", colour=colour).rows[0][0])
    circles = [mark for mark in drawn if mark.marker == "circle"]
    epochs = {mark.colour: mark.hover["index"].tolist() for mark in circles if mark.hover}
    return {mark.label: epochs.get(mark.colour, []) for mark in circles if mark.label}


def test_epochs_are_coloured_by_orbit_band_or_telescope(track):
    good = track.isel(epoch=(track.status == "ok").values)
    count = good.sizes["epoch"]
    for epochs in (orbits := coloured(good, "orbit")).values():
        assert np.ptp(good.mjd.values[epochs]) < good.attrs["orbital_period"]
    assert list(orbits) == ["Orbit 1", "Orbit 2", "Orbit 3"][: len(orbits)] and len(orbits) > 1
    odd = np.arange(count) % 2 == 1
    halves = [np.flatnonzero(~odd).tolist(), np.flatnonzero(odd).tolist()]
    mixed = good.assign(centre_freq=("epoch", np.where(odd, 1400.0, 600.0)))
    assert coloured(mixed, None) == dict(zip(("600 MHz", "1400 MHz"), halves, strict=True))
    mixed = good.assign(telescope=("epoch", np.where(odd, "GBT", "CHIME")))
    assert coloured(mixed, "telescope") == dict(zip(("CHIME", "GBT"), halves, strict=True))
    with pytest.raises(ParameterError, match="colour must be"):
        result_figure(good, colour="red")


@pytest.mark.parametrize("error", [1e3, np.inf])
def test_an_error_bar_that_is_cut_is_marked(track, error):
    track, index = track.copy(deep=True), int(np.argmax(track.status.values == "ok"))
    track["dm_err"][index] = error
    drawn = points(result_figure(track, "mjd", y="dm").rows[0][0])
    arrows = {m.marker: m.x.tolist() for m in drawn if not m.hover and not m.label}
    date = float(track.mjd[index])
    assert arrows == {"inverted_triangle": [date], "triangle": [date]}
    assert "Error bar cut off" in [mark.label for mark in drawn]


@pytest.mark.slow
def test_the_figure_of_an_eclipse_draws_its_fit(eclipsed):  # noqa: F811
    track = eclipsed[1]
    eclipse = track.fitburst.eclipse()
    profiles, channels, flux = (row[0] for row in result_figure(eclipse).rows[:3])
    for (image,) in profiles.marks, channels.marks:
        columns = np.interp([0.25, 0.08], image.extent[0], (0, image.values.shape[1])).astype(int)
        dark, bright = np.nanmax(image.values[:, columns], axis=0)
        assert dark < 0.3 and 0.7 < bright < 1.6
    (curve,) = [m for m in flux.marks if m.label == "Fit"]
    np.testing.assert_allclose(
        np.interp([eclipse.ingress, eclipse.egress], curve.x, curve.y), 0.5, atol=0.01
    )
    shown = set(words(track.fitburst.plot(kind="eclipse")))
    assert {"Relative flux", "Excess DM (pc cm⁻³)", "Sub-band (MHz)"} <= shown
    for part, status in (slice(9), "uncertain"), (slice(20), "egress not observed"):
        assert result_figure(track.isel(epoch=part), kind="eclipse").title.endswith(status)
    warned = result_figure(track.isel(epoch=slice(9)), kind="eclipse").rows[-1][0].marks[0]
    assert "would have been missed" in " ".join(warned.texts)
    assert "Flux (data units)" in words(track.fitburst.binned(8).fitburst.plot())


def test_the_residual_map_shows_a_change_at_its_date_and_phase(track):
    track, index = track.copy(deep=True), int(np.argmax(track.snr.fillna(0).values))
    track["profile_residual"][index] += 5 * (abs(track.pulse_phase - 0.03) < 0.01)
    (image,) = result_figure(track, kind="residuals").rows[1][0].marks
    assert isinstance(image, Image)
    rows, columns = np.nonzero(image.values > 400)
    date, phase = (
        np.interp(np.mean(places) + 0.5, (0, size), limits)
        for places, size, limits in zip(
            (columns, rows), image.values.shape[::-1], image.extent, strict=True
        )
    )
    assert date == pytest.approx(float(track.mjd[index]), abs=30)
    assert phase == pytest.approx(0.03, abs=0.005)


def test_a_selection_of_a_track_is_drawn(track):
    assert "Superior conjunction" in words(track.where(track.snr > 20, drop=True).fitburst.plot())
