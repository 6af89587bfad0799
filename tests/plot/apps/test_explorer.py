import socket

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from pulsemorph.cli.main import main
from pulsemorph.errors import ParameterError
from pulsemorph.plot.apps.spectrum_explorer import SpectrumExplorer
from pulsemorph.plot.apps.state import ExplorerState
from pulsemorph.plot.apps.track_explorer import TrackExplorer


def reproduced(state, da):
    names = {"da": da}
    exec(state.code().rpartition("\n")[0], names)
    return names["fit"]


def test_the_code_gives_the_same_fit_after_every_kind_of_change(double):
    da, fit = double
    explorer = SpectrumExplorer(ExplorerState(da, fit, ""))
    explorer.mask(560, 500)
    explorer.controls.fixed["dm"].value = True
    explorer.controls.values["dm"].value = "0.001"
    explorer.removable.value = 0
    explorer.remove()
    result = explorer.state.fit
    assert result.n_components == 1 and result.dm == 0.001
    assert result.arrival_time.item() == pytest.approx(0.07, abs=1e-3)
    assert list(result.freq[result.channel_noise.isnull()]) == list(
        da.freq.sel(freq=slice(500, 560))
    )
    xr.testing.assert_identical(reproduced(explorer.state, da), result)
    explorer.add()
    np.testing.assert_allclose(explorer.state.fit.arrival_time, [0.05, 0.07], atol=1e-3)


def test_the_settings_of_a_given_fit_are_kept(folded):
    fit = folded.fitburst.fit(components=1, bounds={"dm": (40, None)}, weighted=False)
    explorer = SpectrumExplorer(ExplorerState(folded, fit, ""))
    xr.testing.assert_identical(reproduced(explorer.state, folded), fit)
    explorer.controls.fixed["scattering_index"].value = False
    explorer.refit()
    assert explorer.state.fit.scattering_index_err > 0
    assert "weighted=False" in explorer.state.code()


def test_a_refused_change_leaves_the_session_as_it_was(folded, fit):
    explorer = SpectrumExplorer(ExplorerState(folded, fit, ""))
    code = explorer.state.code()
    explorer.controls.fixed["burst_width"].value = True
    for text, message in ("wide", "give a number"), ("-1", "must be positive"):
        explorer.controls.values["burst_width"].value = text
        with pytest.raises(ParameterError, match=message):
            explorer.refit()
    with pytest.raises(ParameterError, match="every channel"):
        explorer.mask(0, 1000)
    with pytest.raises(ParameterError, match="at least one"):
        explorer.remove()
    assert explorer.state.fit is fit and explorer.state.code() == code
    assert not explorer.state.masks


def test_a_short_drag_masks_one_channel(folded):
    state = ExplorerState(folded, None, "")
    state.mask(601, 601.1)
    assert list(folded.freq[state.data.isnull().all("phase")]) == [603.125]


def test_an_unreadable_epoch_shows_why(track):
    explorer = TrackExplorer(track, None)
    explorer.epoch.value = int(np.argmax(track.status.str.startswith("failed").values))
    assert "broken.ar" in explorer.message.pane.object and explorer.figure.object is None


def test_an_epoch_is_left_out_and_taken_back(track):
    explorer = TrackExplorer(track, None)
    explorer.epoch.value = index = int(np.nanargmin(track.dm.values))
    explorer.toggle()
    saved = xr.load_dataset(explorer.save_track.callback().getvalue(), engine="netcdf4")
    assert saved.status.values[index].startswith("left out") and saved.dm_excess[index].isnull()
    assert saved.dm.count() == track.dm.count() - 1 and track.status[index] == "ok"
    assert track.file.values[index] in explorer.note.pane.object
    explorer.toggle()
    xr.testing.assert_equal(explorer.track, track)


def test_a_single_fit_is_sent_to_the_other_explorer(fit):
    with pytest.raises(ParameterError, match=r"da\.fitburst\.explore"):
        fit.fitburst.explore()


def test_the_command_names_a_missing_file_and_a_busy_port(track, tmp_path):
    missing = CliRunner().invoke(main, ["explore", str(tmp_path / "gone.nc"), "--no-browser"])
    assert missing.exit_code == 1 and "gone.nc" in missing.output
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = str(busy.getsockname()[1])
        arguments = ["explore", track.file.values[0], "--no-browser", "--port", port]
        result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 1 and f"Port {port} cannot be used" in result.output
