"""Pulse phase against time, from tempo's polycos and tempo2's Chebyshev predictors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from pulsemorph.errors import FormatError
from pulsemorph.io.text.par import number
from pulsemorph.spectra.contract import SECONDS_PER_DAY

_MAX_COEFFICIENTS = 1000


@dataclass(frozen=True)
class Segment:
    """phase = `turns` + `series`(seconds since `middle`), within `reach` seconds of it.

    Only the constant is too large for a float to hold to a nanosecond.
    """

    middle: Fraction
    reach: float
    turns: Fraction
    series: Polynomial | Chebyshev


class Predictor:
    """The phase model that an archive was folded with. The nearest segment answers."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        if not segments:
            raise FormatError("its phase predictor is empty. Install an ephemeris with pam -E.")
        self._segments = segments
        self._rates = [segment.series.deriv() for segment in segments]
        self._middles = np.array([float(segment.middle) for segment in segments])

    def phase(self, mjd: Fraction) -> Fraction:
        index, seconds = self._locate(mjd)
        segment = self._segments[index]
        return segment.turns + Fraction(float(segment.series(seconds)))

    def period(self, mjd: Fraction) -> float:
        index, seconds = self._locate(mjd)
        return float(1 / self._rates[index](seconds))

    def covers(self, mjd: Fraction) -> bool:
        index, seconds = self._locate(mjd)
        return abs(seconds) <= 1.01 * self._segments[index].reach

    def rewind(self, mjd: Fraction, turns: float) -> Fraction:
        """The instant that is `turns`, at most about one, before `mjd`."""
        return mjd - Fraction(turns * self.period(mjd)) / SECONDS_PER_DAY

    def _locate(self, mjd: Fraction) -> tuple[int, float]:
        index = int(np.abs(self._middles - float(mjd)).argmin())
        return index, float(mjd - self._segments[index].middle) * SECONDS_PER_DAY


def polyco_segment(
    middle: Fraction, minutes: float, turns: Fraction, f0: float, coefficients: Sequence[float]
) -> Segment:
    """phase = turns + 60 f0 Δt + Σ cᵢ Δtⁱ, with Δt in minutes."""
    terms = (Polynomial(coefficients) + Polynomial([0, 60 * f0])).coef
    return Segment(middle, 30 * minutes, turns, Polynomial(terms, domain=[-60, 60]))


def parse_predictor(text: str) -> Predictor:
    """A predictor from the text of either kind."""
    try:
        if "ChebyModel" in text:
            return Predictor([_chebyshev(block) for block in text.split("ChebyModel BEGIN")[1:]])
        return Predictor(_polycos([line.split() for line in text.splitlines() if line.strip()]))
    except (ValueError, LookupError, ArithmeticError) as error:
        raise FormatError(
            f"its phase predictor is damaged ({error}). Install an ephemeris with pam -E."
        ) from error


def _exact(text: str) -> Fraction:
    # Fraction would expand an exponent of any size.
    return Fraction(text.upper().replace("D", "E")) if number(text) else Fraction(0)


def _chebyshev(block: str) -> Segment:
    fields: dict[str, list[str]] = {}
    key = ""
    for word in block.partition("ChebyModel END")[0].split():
        if word[0].isalpha():
            key = word
        else:
            fields.setdefault(key, []).append(word)
    start, end = map(_exact, fields["TIME_RANGE"])
    shape = int(fields["NCOEFF_TIME"][0]), int(fields["NCOEFF_FREQ"][0])
    terms = np.array([_exact(word) for word in fields["COEFFS"]], object).reshape(shape)
    # The series is taken at the middle of the band, where its frequency variable is 0.
    at_middle = np.rint(chebyshev.chebvander(0.0, shape[1] - 1)[0]).astype(int).astype(object)
    at_middle[0] = Fraction(1, 2)
    in_time = terms @ at_middle
    freq = sum(map(number, fields["FREQ_RANGE"])) / 2
    turns = in_time[0] / 2 + Fraction(number(fields["DISPERSION_CONSTANT"][0]) / freq**2)
    reach = float(end - start) * SECONDS_PER_DAY / 2
    series = Chebyshev([0.0, *map(float, in_time[1:])], domain=[-reach, reach])
    return Segment((start + end) / 2, reach, turns, series)


def _polycos(lines: list[list[str]]) -> list[Segment]:
    segments = []
    while lines:
        first, (turns, f0, _site, minutes, count, *_) = lines[:2]
        if not 0 < int(count) < _MAX_COEFFICIENTS:
            raise ValueError(f"{count} coefficients")
        end = 2 + math.ceil(int(count) / 3)
        terms = [number(word) for line in lines[2:end] for word in line]
        if len(terms) != int(count):
            raise ValueError(f"{len(terms)} of {count} coefficients")
        segments.append(
            polyco_segment(_exact(first[3]), number(minutes), _exact(turns), number(f0), terms)
        )
        lines = lines[end:]
    return segments
