"""The explorers as Panel apps, in a notebook or served to this machine's browser."""

import socket
from collections.abc import Callable
from typing import Any

import panel as pn
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.plot.apps.spectrum_explorer import SpectrumExplorer
from pulsemorph.plot.apps.state import ExplorerState
from pulsemorph.plot.apps.track_explorer import TrackExplorer
from pulsemorph.plot.backends.panel_grid import prepare_notebook

_LOOPBACK = "127.0.0.1"


def explore_spectrum(
    da: xr.DataArray, fit: xr.Dataset | None = None, *, opening: str = ""
) -> pn.viewable.Viewable:
    """Mask channels, change the model and refit. `opening` is the Python that makes `da`."""
    prepare_notebook()
    return SpectrumExplorer(ExplorerState(da, fit, opening)).view()


def explore_track(track: xr.Dataset, source: xr.DataArray | None = None) -> pn.viewable.Viewable:
    """Click an epoch to see it. `source` is the array that the track was made of, if any."""
    prepare_notebook()
    return TrackExplorer(track, source).view()


def local_server(app: Callable[[], pn.viewable.Viewable], port: int = 0) -> tuple[Any, str]:
    """A server, not yet started, that only this machine can reach, and its address.

    Each browser tab gets its own `app()`. Port 0 takes any that is free.
    """
    try:
        with socket.create_server((_LOOPBACK, port)) as probe:
            port = probe.getsockname()[1]
    except OSError as error:
        raise ParameterError(
            f"Port {port} cannot be used ({error.strerror}). Choose another, or 0 for any."
        ) from error
    origins = [f"{host}:{port}" for host in (_LOOPBACK, "localhost")]
    server = pn.serve(
        # Panel calls a plain function for each tab, but would display any other callable.
        lambda: app(),
        port=port,
        address=_LOOPBACK,
        websocket_origin=origins,
        title="pulsemorph",
        show=False,
        start=False,
        verbose=False,
    )
    return server, f"http://{origins[0]}/"
