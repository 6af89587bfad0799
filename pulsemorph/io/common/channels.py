"""Channel frequencies that the caller gives, for a file that holds none."""

from typing import Any

import numpy as np

from pulsemorph.errors import FormatError


def given_frequencies(given: Any, nchan: int, hint: str = "") -> np.ndarray:
    """From each centre, or the first and the last. `hint` ends the message for a wrong count."""
    try:
        freq = np.asarray(given.to_value("MHz") if hasattr(given, "to_value") else given, float)
    except (TypeError, ValueError) as error:
        raise FormatError(f"freq={given!r} must be numbers, in MHz.") from error
    if freq.shape == (2,):
        return np.linspace(freq[0], freq[1], nchan)
    if freq.size != nchan:
        raise FormatError(
            f"has {nchan} channels, but freq= has {freq.size} values. Give each centre or the "
            f"first and last{hint}."
        )
    return freq.ravel()
