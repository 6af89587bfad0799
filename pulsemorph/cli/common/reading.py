"""The options of `open_spectrum`, for every command that reads a file."""

import functools
from collections.abc import Callable
from typing import Any

import click

_OPTIONS: dict[str, dict[str, Any]] = {
    "--dm": {
        "type": float,
        "help": "DM to dedisperse at; for pdv text and bare arrays, the DM already removed.",
    },
    "--dm-coherent": {"type": float, "help": "DM that was removed inside channels."},
    "--period": {"type": float, "help": "Folding period (s), for a file that holds none."},
    "--par": {
        "type": click.Path(),
        "help": "Par file: the orbit of a track; P and DM of pdv text.",
    },
    "--dedispersed/--dispersed": {
        "help": "How pdv text or a search-mode file is stored.  [default: as the data show]"
    },
    "--align/--no-align": {
        "help": "Align sub-integrations that drift in phase before summing.  [default: align]"
    },
    "--subint": {"type": int, "help": "Read only this sub-integration, counted from 0."},
    "--time": {
        "type": float,
        "help": "Search mode: arrival at the top of the band (s).  [default: brightest pulse]",
    },
    "--window": {"type": float, "help": "Search mode: length to cut out (s)."},
    "--polarisation": {"metavar": "AABB|IQUV", "help": "The products, if wrongly labelled."},
    "--stokes": {"is_flag": True, "help": "Keep I, Q, U and V, and not only total intensity."},
    "--freq": {
        "type": (float, float),
        "metavar": "FIRST LAST",
        "help": "Centres of the first and last channel (MHz), for a file that holds none.",
    },
    "--sample-time": {"type": float, "help": ".npy: sampling interval (s)."},
    "--transpose": {"is_flag": True, "help": ".npy: the array is (sample, channel)."},
    "--engine": {"metavar": "FORMAT", "help": "Force a format, such as timer or psrchive."},
}


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options, and pass those that were given as one dict named `reading`."""
    # A prefix keeps these apart from the command's own parameters.
    names = {flag: "reading_" + flag[2:].partition("/")[0].replace("-", "_") for flag in _OPTIONS}

    @functools.wraps(command)
    def gathered(*args: Any, **kwargs: Any) -> Any:
        given = {name.removeprefix("reading_"): kwargs.pop(name) for name in names.values()}
        given["subints"] = given.pop("subint")
        reading = {name: value for name, value in given.items() if value is not None}
        return command(*args, reading=reading, **kwargs)

    decorated: Callable[..., Any] = gathered
    for flag, settings in reversed(_OPTIONS.items()):
        if settings.get("type") in (int, float):
            settings = {"metavar": "NUMBER", **settings}
        decorated = click.option(flag, names[flag], default=None, **settings)(decorated)
    return decorated
