"""`pulsemorph simulate`."""

from pathlib import Path

import click
from click.core import ParameterSource

from pulsemorph.cli.common.fitting import named_values


@click.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    required=True,
    help="A .nc file, a PSRFITS archive (any other name), or a campaign's folder.",
)
@click.option(
    "--campaign", type=click.IntRange(1), metavar="N", help="N epochs of a binary pulsar."
)
@click.option("--set", "values", multiple=True, metavar="NAME=X[,X]", help="A model parameter.")
@click.option("--period", type=float, help="Fold at this period (s).  [default: a burst]")
@click.option("--nchan", type=click.IntRange(1), default=1024, show_default=True)
@click.option("--nbin", type=click.IntRange(2), default=256, show_default=True)
@click.option("--snr", type=float, default=100.0, show_default=True)
@click.option(
    "--stokes", is_flag=True, help="Make I, Q, U and V; --set rm=X and others shape them."
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
def command(
    output: Path,
    campaign: int | None,
    values: tuple[str, ...],
    period: float | None,
    nchan: int,
    nbin: int,
    snr: float,
    stokes: bool,
    seed: int,
) -> None:
    """Write a simulated pulse in CHIME's band, or a campaign."""
    from pulsemorph.io.folded.writing import write_archive
    from pulsemorph.io.formats.netcdf import save
    from pulsemorph.model.simulation import simulate
    from pulsemorph.tracking.campaign import FIRST_MJD, simulate_campaign

    if campaign:
        source = click.get_current_context().get_parameter_source
        if any(source(name) == ParameterSource.COMMANDLINE for name in _SINGLE):
            raise click.UsageError("A campaign takes only --nchan, --stokes and --seed.")
        simulate_campaign(output, campaign, seed, nchan, stokes)
        click.echo(f"wrote {campaign} archives, pulsar.par and truth.csv in {output}")
        return
    if period is None and output.suffix != ".nc":
        raise click.UsageError("An archive needs --period. For a burst, write a .nc file.")
    parameters = named_values(values, "--set")
    da = simulate(
        parameters, period=period, nchan=nchan, nbin=nbin, snr=snr, seed=seed, stokes=stokes
    )
    da = da.assign_coords(mjd=FIRST_MJD).assign_attrs(source="simulated", telescope="CHIME")
    if "stokes" in da.dims:
        da.attrs |= {"polarisation_calibrated": 1, "parallactic_corrected": 1}
    (save if output.suffix == ".nc" else write_archive)(da, output)
    click.echo(f"wrote {output}")


_SINGLE = ("values", "period", "nbin", "snr")
