"""`python -m benchmarks.validation [SHARE] [TABLE ...]` prints the tables.

SHARE scales the number of trials. The tables are scoreboard, errors, choices, single, tails,
bursts, shapes, bands, epochs, interference, polarisation and eclipses.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.measure import ROOT, print_table
from benchmarks.validation import (
    bands,
    eclipses,
    hard_epochs,
    polarisation,
    scoreboard,
    single_fits,
    sub_bursts,
    tails,
    track_tables,
    trials,
)

SIMPULSE = Path(os.environ.get("PULSEMORPH_TEST_DATA", ROOT.parent / "shared"), "reference")


def anderson_darling(values):
    """A² against a normal distribution of the sample's own mean and spread, as in the paper."""
    z = np.sort(stats.zscore(values, ddof=1))
    ranks = 2 * np.arange(len(z)) + 1
    return -len(z) - np.mean(ranks * (stats.norm.logcdf(z) + stats.norm.logsf(z[::-1])))


def pull_rows(repeat):
    path = SIMPULSE / "simpulse-scattered.nc"
    paper = [("S/N 200", 200, 1, 0.8), ("S/N 20", 20, 1, 0.28), ("two components", 20, 2, 0.33)]
    if not path.exists():
        print(f"{path} is absent, so its rows are left out.", file=sys.stderr)
    cases = [
        (f"simpulse, {name}", partial(trials.simpulse, path, snr, count), f" ({theirs})")
        for name, snr, count, theirs in paper * path.exists()
    ]
    cases += [
        ("smeared bursts", trials.smeared, ""),
        ("folded, wrapped tails", trials.wrapped, ""),
        ("scintillating, S/N 1 a channel", trials.scintillating, ""),
    ]
    for name, trial, theirs in cases:
        pulls = repeat(trial, 400)
        means, spreads = pulls.mean(axis=0), pulls.std(axis=0)
        cells = [f"{mean:+.2f} ± {spread:.2f}" for mean, spread in zip(means, spreads, strict=True)]
        met = np.all(np.abs(means) < 0.3) and np.all(np.abs(spreads - 1) < 0.15)
        yield name, *cells, f"{anderson_darling(pulls[:, 1]):.2f}{theirs}", bool(met)


def share(flags):
    return f"{np.mean(flags):.1%} ({int(np.sum(flags))} of {len(flags)})"


def rate_rows(repeat):
    for low, high, count in (15, 300, 500), (8, 10, 300):
        found, *excesses = repeat(partial(trials.blind, low, high), count).T
        name, judged = f"random pulses, S/N {low}–{high}", low >= 15
        yield f"{name}: detected", share(found), "", None
        for kind, excess in zip(("no arguments", "one scattered component"), excesses, strict=True):
            reached = (excess <= 2) & (found > 0)
            verdict = ("≥ 98%", reached.mean() >= 0.98) if judged else ("", None)
            yield f"{name}: χ² within 2 of a fit from the truth, {kind}", share(reached), *verdict
    count, pull = repeat(trials.drifting, 40).T
    yield "six drifting components: six found", share(count == 6), "all", all(count == 6)
    text = f"{pull.mean():+.2f} ± {pull.std():.2f}"
    yield "six drifting components: pull of the drift rate", text, "within 4", all(abs(pull) < 4)
    false = repeat(trials.noise, 1000)[:, 0]
    yield "false pulses in noise", share(false), "≤ 1%", false.mean() <= 0.01
    false, extra, warned = repeat(trials.unscattered, 1000).T
    yield "false scattering", share(false), "≤ 1%", false.mean() <= 0.01
    yield "false second components", share(extra), "", None
    yield "warnings on those correct fits", share(warned), "", None
    detected, holds = repeat(trials.limit, 400).T
    met = holds.mean() >= 0.95
    yield "weak scattering: detected, or below its upper limit", share(holds), "≥ 95%", met
    yield (
        "weak scattering: below the limit, of those not detected",
        share(holds[detected == 0]),
        "",
        None,
    )
    ratios = repeat(trials.intervals, 4)
    for name, values in ("scan", ratios[:, ::2]), ("MCMC", ratios[:, 1::2]):
        text, met = f"{values.min():.3f} to {values.max():.3f}", np.abs(values - 1).max() < 0.1
        yield f"{name} interval over the Hessian's, DM and τ", text, "0.9 to 1.1", met
    tracks = repeat(partial(trials.tracked, 200), 4)
    eclipsed, has_dm = tracks[..., 0] > 0, tracks[..., 1] > 0
    yield (
        "tracks of 200 epochs: eclipsed epochs with a DM",
        share(has_dm[eclipsed]),
        "none",
        not has_dm[eclipsed].any(),
    )
    for name, pulls in ("DM", tracks[..., 2]), ("τ", tracks[..., 3]):
        spreads = np.nanstd(pulls, axis=1)
        text, met = ", ".join(f"{s:.2f}" for s in spreads), np.abs(spreads - 1).max() < 0.15
        yield f"tracks of 200 epochs: spread of the pull of {name}", text, "0.85 to 1.15", met


if __name__ == "__main__":
    chosen = [word for word in sys.argv[1:] if word.isalpha()]
    scale = next((float(word) for word in sys.argv[1:] if not word.isalpha()), 1.0)
    os.environ |= {"OMP_NUM_THREADS": "1", "DASK_SCHEDULER": "synchronous"}
    met = True
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:

        def repeat(trial, count):
            return np.array(list(pool.map(trial, range(max(round(scale * count), 2)))), float)

        tables = {
            "scoreboard": (scoreboard.rows(pool.map),),
            "errors": (
                pull_rows(repeat),
                ("case", "DM", "τ", "σ", "arrival", "A² of τ (paper)", "met"),
            ),
            "choices": (rate_rows(repeat),),
            "single": (single_fits.rows(pool.map, scale),),
            "tails": (tails.rows(pool.map, scale),),
            "bursts": (sub_bursts.rows(pool.map, scale),),
            "shapes": (track_tables.shape_rows(pool.map),),
            "bands": (bands.rows(pool.map, scale),),
            "epochs": (hard_epochs.rows(pool.map, scale),),
            "interference": (track_tables.interference_rows(pool.map),),
            "polarisation": (polarisation.rows(pool.map, scale),),
            "eclipses": (eclipses.eclipse_rows(pool.map, scale),),
        }
        for name in chosen or tables:
            met &= print_table(*tables[name])
            print()
    sys.exit(not met)
