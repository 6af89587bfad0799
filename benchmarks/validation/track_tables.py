"""The rows of the tables on tracks. Each function takes a parallel `map`."""

from itertools import product

import numpy as np

from benchmarks.validation import interference, shapes, tracks
from benchmarks.validation.tracks import SNRS, rms

OBSERVATIONS = ("J1644-4559", "J0738-4042", "J1243-6423")


def _within(name, value, low, high):
    target = f"{low} to {high}" if low else f"≤ {high}"
    return name, f"{value:.2f}", target, bool(low <= value <= high)


def shape_rows(run):
    cases = list(product(shapes.names(), SNRS, (False, True)))
    outcomes = dict(
        zip(
            cases, run(tracks.real_shape, *zip(*cases, strict=True), range(len(cases))), strict=True
        )
    )

    def pooled(kind, eclipse, which=lambda outcome: slice(None), name=None, snr=None):
        return np.concatenate(
            [
                getattr(outcome, kind)[which(outcome)]
                for case, outcome in outcomes.items()
                if case[2] == eclipse and name in (None, case[0]) and snr in (None, case[1])
            ]
        )

    def scattered(outcome):
        return ~outcome.quiet

    def quiet(outcome):
        return outcome.quiet

    yield (
        f"{len(cases)} tracks: every epoch is ok",
        "",
        "all",
        all(o.all_ok for o in outcomes.values()),
    )
    kinds = {
        "quiet: DM": ("dm", False),
        "eclipse: DM of scattered epochs": ("dm", True, scattered),
        "eclipse: τ of scattered epochs": ("tau", True, scattered),
    }
    for label, kind in kinds.items():
        yield _within(f"{label}, rms pull", rms(pooled(*kind)), 0.9, 1.15)
        by_snr = ", ".join(f"{rms(pooled(*kind, snr=snr)):.2f}" for snr in SNRS)
        yield f"{label}, at S/N {', '.join(map(str, SNRS))}", by_snr, "", None
        worst, name = max((rms(pooled(*kind, name=name)), name) for name in shapes.names())
        yield _within(f"{label}, worst shape ({name})", worst, 0, 1.5)
    both = ", ".join(f"{rms(pooled(kind, True)):.2f}" for kind in ("dm", "tau"))
    yield "eclipse: DM and τ of all epochs, rms pull", both, "", None
    ratios = [outcome.error_ratio for outcome in outcomes.values()]
    yield _within("errors over those with the true shape, median track", np.median(ratios), 0, 1.15)
    yield _within("errors over those with the true shape, worst track", max(ratios), 0, 1.15)
    false = pooled("excess", True, quiet)
    yield (
        "eclipse: quiet epochs with an excess τ",
        f"{false.sum()} of {false.size}",
        "≤ 1%",
        false.mean() <= 0.01,
    )
    held = np.array([np.mean(np.abs(pooled("dm", True, quiet)) < n) for n in (1, 2, 3)])
    text, met = ", ".join(f"{share:.1%}" for share in held), (held >= [0.68, 0.95, 0.99]).all()
    yield "eclipse: quiet epochs whose DM is within 1, 2 and 3 errors", text, "≥ 68%, 95%, 99%", met
    count = sum(outcome.is_template for outcome in outcomes.values())
    yield 'tracks in which "auto" took a template', f"{count} of {len(cases)}", "", None


def interference_rows(run):
    mixes = [*((kind,) for kind in interference.KINDS), interference.KINDS]
    cases = list(product(mixes, (0, 12, 100), (2.0, 30.0)))
    outcomes = list(run(tracks.in_interference, *zip(*cases, strict=True), range(len(cases))))
    for snr in 12, 100:
        pulls = np.concatenate(
            [o[0] for case, o in zip(cases, outcomes, strict=True) if case[1] == snr]
        )
        found = pulls[np.isfinite(pulls)]
        yield f"simulated, S/N {snr}: found", f"{len(found)} of {len(pulls)}", "", None
        yield _within(f"simulated, S/N {snr}: rms pull of DM", rms(found), 0.85, 1.2)
        yield _within(f"simulated, S/N {snr}: largest pull", np.abs(found).max(), 0, 5)
    offsets = np.array([o[1] for case, o in zip(cases, outcomes, strict=True) if case[1]])
    yield (
        "simulated: rms of the DM's zero point over its error",
        f"{rms(offsets[np.isfinite(offsets)]):.2f}",
        "",
        None,
    )
    false = np.concatenate(
        [np.isfinite(o[0]) for case, o in zip(cases, outcomes, strict=True) if not case[1]]
    )
    yield (
        "simulated, no pulsar: false pulses",
        f"{false.sum()} of {false.size}",
        "≤ 1%",
        false.mean() <= 0.01,
    )
    paths = [shapes.REAL.parent / f"interference/{name}_iar.ar" for name in OBSERVATIONS]
    paths = [path for path in paths if path.exists()]
    for path, pair in zip(paths, run(tracks.real_observation, paths), strict=True):
        for added, each in zip(("", " with an excursion"), pair, strict=True):
            name = f"{path.name.partition('_')[0]}{added}: {each.found} of 60 ok"
            name += f", DM {each.dm:.1f}, error {each.error:.2g}" * (not added)
            text, met = f"{each.rms:.2f}, {each.worst:.1f}", each.rms <= 1.35 and each.worst < 5
            yield f"{name}; rms and largest pull", text, "≤ 1.35, < 5", met
