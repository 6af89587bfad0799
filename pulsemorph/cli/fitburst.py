"""`pulsemorph fitburst`: the flags of fitburst's pipeline."""

import argparse
import json
from pathlib import Path

import click

_STARTS = {
    "amplitude": "log10 of the amplitude",
    "arrival_time": "arrival time (s)",
    "dm": "DM, or its offset if the data are dedispersed",
    "dm_index": "dispersion index",
    "width": "width (s)",
    "scattering_timescale": "scattering time (s)",
    "spectral_index": "spectral index",
    "spectral_running": "spectral running",
}
_SWITCHES = {
    "folded": "the data are one turn of a folded profile",
    "scintillation": "fit an amplitude in each channel",
    "remove_smearing": "model the file's DM inside channels (needs --upsample_freq)",
    "preprocess": "mask bad channels",
    "outfile": "add the input's name to the names of the outputs",
    "verbose": "print the whole summary",
}


def _parser() -> argparse.ArgumentParser:
    # click has no options of variable length, and these flags need them.
    parser = argparse.ArgumentParser("pulsemorph fitburst", description=command.help)
    add = parser.add_argument
    add("file", help="a .npz file in fitburst's generic format")
    for name, meaning in _STARTS.items():
        add(f"--{name}", nargs="+", type=float, metavar="X", help=f"starting {meaning}")
    add("--ref_freq", type=float, metavar="MHZ", help="reference frequency")
    add("--fit", nargs="+", default=[], metavar="NAME", help="free the indices or scattering time")
    add("--fix", nargs="+", default=[], metavar="NAME", help="hold at the starting value")
    for name, meaning in _SWITCHES.items():
        add(f"--{name}", action="store_true", help=meaning)
    for axis in "freq", "time":
        add(f"--downsample_{axis}", type=int, default=1, metavar="N", help="average the data")
        add(f"--upsample_{axis}", type=int, default=1, metavar="N", help="refine the model")
    add("--variance_range", nargs=2, type=float, metavar="X", help="what --preprocess keeps")
    add("--weight_range", nargs=2, type=int, metavar="N", help="samples that give the weights")
    add("--window", type=float, metavar="S", help="half the length of the data to fit")
    add("--peakfind_rms", type=float, metavar="X", help="a component at each peak this high")
    add("--peakfind_dist", type=int, default=5, metavar="N", help="least samples between peaks")
    add("--iterations", type=int, default=1, metavar="N", help="fits, each from the one before")
    add("--solution", metavar="JSON", help="start from these results")
    return parser


@click.command(context_settings={"ignore_unknown_options": True}, add_help_option=False)
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def command(arguments: tuple[str, ...]) -> None:
    """Fit with fitburst's flags and write results_fitburst.json."""
    given = vars(_parser().parse_args(arguments))

    from pulsemorph.compat.pipeline import Flags, run_pipeline
    from pulsemorph.io.common.atomic import replacing

    file, outfile, verbose = (given.pop(name) for name in ("file", "outfile", "verbose"))
    start = {
        name.replace("width", "burst_width"): given.pop(name) for name in (*_STARTS, "ref_freq")
    }
    flags = Flags({name: value for name, value in start.items() if value is not None}, **given)
    da, fit, results = run_pipeline(file, flags)
    suffix = f"_{Path(file).stem}" if outfile else ""
    with replacing(f"results_fitburst{suffix}.json") as temporary:
        temporary.write_text(json.dumps(results, indent=4))
    if verbose:
        click.echo(fit.fitburst.summary())
    else:
        click.echo("".join(f"Warning: {text}\n" for text in results["warnings"]), nl=False)
    da.fitburst.plot(fit, save=f"summary_plot{suffix}.png")
    click.echo(f"wrote results_fitburst{suffix}.json and summary_plot{suffix}.png")
