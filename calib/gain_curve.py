"""Gain against high voltage: G = A V^b, fitted as a straight line in logarithms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.spectrum import Floats

SAME_VOLTS = 4.0  # Read-backs of one setting wander by up to two volts either way.


def same_voltage(one: float | None, other: float | None) -> bool:
    """A voltage that is not known equals only another that is not."""
    return one == other if one is None or other is None else abs(one - other) <= SAME_VOLTS


@dataclass(frozen=True)
class VoltageEstimate:
    volts: float
    error: float  # Statistical.
    extrapolated: bool
    systematic: float | None = None


@dataclass(frozen=True)
class GainCurve:
    """G = pivot_gain (V / pivot_volts)^exponent. At the pivot the two errors are uncorrelated."""

    pivot_volts: float
    pivot_gain: float
    pivot_relative_error: float
    exponent: float
    exponent_error: float
    chi2_ndf: float | None  # None for two points.
    volts_range: tuple[float, float]
    # The points' systematic errors move them all the same way, so they shift and tilt the line:
    # by this much in ln G at the pivot, and by this much in the exponent.
    systematic_move: tuple[float, float] | None = None

    @property
    def amplitude(self) -> float:
        """A, with V in volts."""
        return self.gain_at(1.0)

    def gain_at(self, volts: float) -> float:
        return self.pivot_gain * math.pow(volts / self.pivot_volts, self.exponent)

    def voltage_for(self, gain: float) -> VoltageEstimate:
        if not 0 < gain < math.inf:
            raise InputError(f"the target gain must be above zero, not {gain}")
        log_ratio = (math.log(gain) - math.log(self.pivot_gain)) / self.exponent
        volts = self.pivot_volts * math.exp(log_ratio)
        spread = math.hypot(self.pivot_relative_error, log_ratio * self.exponent_error)
        low, high = self.volts_range
        systematic = None
        if self.systematic_move:
            shift, tilt = self.systematic_move
            # Beyond the points a falling tilt would extrapolate the error away.
            nearest = math.log(min(max(volts, low), high) / self.pivot_volts)
            moved = max(abs(shift + tilt * place) for place in (log_ratio, nearest))
            systematic = volts * moved / self.exponent
        error = volts * spread / self.exponent
        return VoltageEstimate(volts, error, not low <= volts <= high, systematic)


# Dynode chains give 4 to 12. Far outside that, the points are not one tube's gain curve.
_PLAUSIBLE_EXPONENTS = (1.5, 30)


def fit_gain_curve(
    volts: Sequence[float],
    gains: Sequence[float],
    gain_errors: Sequence[float],
    systematics: Sequence[float | None] | None = None,
) -> GainCurve:
    """Errors are scaled up by sqrt(chi2/ndf) where the points scatter more than they should.

    Systematic errors do not average out. A point without one takes the others' mean share.
    """
    points = np.array([volts, gains, gain_errors], dtype=float)
    if not np.all(np.isfinite(points) & (points > 0)):
        raise InputError("voltages, gains and their errors must all be above zero")
    if len(set(volts)) < 2:
        raise InputError("a gain curve needs good gains at two or more high voltages")
    x, y = np.log(points[:2])
    weights = (points[1] / points[2]) ** 2
    x_mean, y_mean = np.average(x, weights=weights), np.average(y, weights=weights)
    lever = float(weights @ (x - x_mean) ** 2)

    def slope(values: Floats) -> float:
        return float(weights @ ((x - x_mean) * values)) / lever

    exponent = slope(y - y_mean)
    if not _PLAUSIBLE_EXPONENTS[0] <= exponent <= _PLAUSIBLE_EXPONENTS[1]:
        raise InputError(
            f"these gains go as V^{exponent:.2g}, which no tube does; check their high voltages"
        )
    chi2 = float(weights @ (y - y_mean - exponent * (x - x_mean)) ** 2)
    chi2_ndf = chi2 / (x.size - 2) if x.size > 2 else None
    inflation = max(1.0, chi2_ndf or 1.0)
    move = None
    if systematics is not None and any(systematics):
        shares = np.array(systematics, dtype=float) / points[1]
        shares[np.isnan(shares)] = np.nanmean(shares)
        move = float(np.average(shares, weights=weights)), slope(shares)
    return GainCurve(
        pivot_volts=math.exp(x_mean),
        pivot_gain=math.exp(y_mean),
        pivot_relative_error=math.sqrt(inflation / weights.sum()),
        exponent=exponent,
        exponent_error=math.sqrt(inflation / lever),
        chi2_ndf=chi2_ndf,
        volts_range=(min(volts), max(volts)),
        systematic_move=move,
    )
