"""Which epochs' pulses are not the shared shape."""

from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc

from pulsemorph.fitting.policy import POLICY

CHANGED = (
    "The pulse differs from the shared shape by {:.1%}, so a change in its DM or scattering may "
    "be only this change of shape."
)


def mark_changed_shapes(rows: list[dict[str, Any]]) -> None:
    """A change must stand out from the noise, and from how much the teachers themselves vary."""
    measured = [row for row in rows if "_variance_ratios" in row]
    teachers = [row for row in measured if row.get("taught_shape")]
    taught = sum(row["snr"] ** 2 for row in teachers) or np.inf
    usual = np.median([row["shape_residual"] for row in teachers] or [0])
    least = max(POLICY.least_shape_change, POLICY.unusual_shape_change * usual)
    for row in measured:
        # The shape holds the noise of its teachers, which adds to that of any other epoch.
        noise = 1 + (not row.get("taught_shape")) * row["snr"] ** 2 / taught
        noise *= POLICY.tolerated_variance
        chances = [
            places * (fdtrc(on, off, ratio / noise) if off else chdtrc(on, on * ratio / noise))
            for ratio, on, off, places in row["_variance_ratios"]
        ]
        significant = min(chances, default=1) * len(chances) < POLICY.shape_change_chance
        differs = bool(chances and significant and row["shape_residual"] > least)
        row["shape_changed"] = differs or row.get("_other_mode", False)
        if differs:
            row["warnings"] = f"{row['warnings']}\n{CHANGED.format(row['shape_residual'])}".strip()
