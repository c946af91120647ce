"""Finds the LED voltage that gives a wanted light, always from below so as not to blind a tube.

`LedSearch` serves every gain step and the checkup. It goes by mu, which is told from the share of
empty triggers. A bright flash leaves none empty, so `creep_to_bright` goes by the mean charge.
"""

import math
from collections.abc import Callable

import numpy as np

from pmtbench.calib.errors import PmtbenchError
from pmtbench.service.acquisition.counts.estimates import Brightness

_MOST_PROBES = 40  # Creeping to the ceiling takes 13, and homing in seldom more than 6.
# Shares of the ceiling. A longer stride saves probes, but overshoots further once the LED lights.
_START, _STRIDE = 0.25, 0.06
_CLOSE_ENOUGH = 0.04  # Of mu: about what one probe can tell.
# Where a probe tells less, it may miss by this many of its errors, up to this share of mu.
_CLOSE_ERRORS, _WORST_MISS = 1.5, 0.15
_CLEAR_ERRORS = 3  # A probe bounds the search only if it is this surely too dim or too bright.
_BEND = 0.2  # How far the LED's curve may leave a line, in mu, one mu away from the target.
_LOWEST_VOLTS = 0.1  # No LED shines below this.

_MOST_BRIGHT_PROBES = 25  # Doubling strides take 20 to cross the whole range.
_FIRST_BRIGHT_STRIDE = 0.005  # Of the ceiling: short, since the LED's slope is not known yet.
_MOST_GROWTH = 2.5  # Of the light, from one probe to the next, so that none overshoots far.
_BRIGHT_SLACK = 1.3  # The flash need only be near its target: results are per photoelectron.


class LightUnreachableError(PmtbenchError):
    """No allowed LED voltage gives the light that a step asks for. `volts` was tried last."""

    def __init__(self, message: str, volts: float) -> None:
        super().__init__(message)
        self.volts = volts


class LedSearch:
    def __init__(self, lowest_volts: float, ceiling_volts: float) -> None:
        self._lowest = max(lowest_volts, _LOWEST_VOLTS)
        self._ceiling = ceiling_volts
        self._seen: list[tuple[float, Brightness]] = []

    def note(self, volts: float, brightness: Brightness) -> None:
        self._seen.append((volts, brightness))

    @property
    def has_seen_light(self) -> bool:
        return any(brightness.is_seen for _, brightness in self._seen)

    def guess(self, target_mu: float) -> float:
        """The voltage to try next, within the allowed ones."""
        return min(max(round(self._unbounded_guess(target_mu), 3), self._lowest), self._ceiling)

    def find(self, target_mu: float, probe: Callable[[float], Brightness]) -> float:
        """The last call of `probe` is at the voltage returned."""
        for _ in range(_MOST_PROBES):
            volts = self.guess(target_mu)
            brightness = probe(volts)
            self.note(volts, brightness)
            slack = min(_CLOSE_ERRORS * brightness.error, _WORST_MISS * target_mu)
            if abs(brightness.mu - target_mu) <= max(slack, _CLOSE_ENOUGH * target_mu):
                return volts
            if volts >= self._ceiling and brightness.mu < target_mu:
                break
        self._seen.clear()  # If the LED has changed, what was seen would mislead the next search.
        raise LightUnreachableError(
            f"no LED voltage up to {self._ceiling:g} V gave mu {target_mu:g}; {volts:g} V gave "
            f"{max(brightness.mu, 0):.2f}. "
            "Check the LED and its fibre, the high voltage and the gate.",
            volts,
        )

    def _unbounded_guess(self, target_mu: float) -> float:
        """By a line through the probes if that stays in their bounds, else by halves or strides."""
        if not self._seen:
            return _START * self._ceiling
        clear = [
            (v, x.mu) for v, x in self._seen if abs(x.mu - target_mu) > _CLEAR_ERRORS * x.error
        ]
        high = min((volts for volts, mu in clear if mu > target_mu), default=None)
        dim = [volts for volts, mu in clear if mu < target_mu and (high is None or volts < high)]
        low = max(dim, default=0.0)
        furthest = max(volts for volts, _ in self._seen) + _STRIDE * self._ceiling
        on_line = self._on_local_line(target_mu)
        if on_line is not None and low < on_line < (high or furthest):
            return on_line
        return furthest if high is None else (low + high) / 2

    def _on_local_line(self, target_mu: float) -> float | None:
        lit = [(volts, x.mu, x.error) for volts, x in self._seen if x.is_seen]
        if len({volts for volts, *_ in lit}) < 2:
            return None
        volts, mu, error = np.array(lit).T
        # The LED's curve bends, so points far from the target count for less.
        weights = 1 / np.hypot(error, _BEND * (mu - target_mu) ** 2)
        slope, intercept = np.polyfit(volts - volts[-1], mu, 1, w=weights)
        return float(volts[-1] + (target_mu - intercept) / slope) if slope > 0 else None


def creep_to_bright(
    target_pe: float, dim_volts: float, ceiling_volts: float, probe: Callable[[float], float]
) -> float:
    """The voltage for a flash of about `target_pe` photoelectrons, or the nearest one reached.

    `probe` gives the mean number at a voltage, which must be above 0.
    """
    volts, stride = dim_volts, _FIRST_BRIGHT_STRIDE * ceiling_volts
    seen_pe = probe(volts)
    for _ in range(_MOST_BRIGHT_PROBES):
        further = min(max(round(volts + stride, 3), dim_volts), ceiling_volts)
        if further == volts:
            break
        further_pe = probe(further)
        slope = math.log(further_pe / seen_pe) / (further - volts)
        volts, seen_pe = further, further_pe
        if 1 / _BRIGHT_SLACK < seen_pe / target_pe < _BRIGHT_SLACK:
            break
        growth = math.log(min(target_pe / seen_pe, _MOST_GROWTH))
        longest = min(2 * abs(stride), _STRIDE * ceiling_volts)
        needed = abs(growth) / slope if slope > 0 else math.inf
        stride = math.copysign(min(needed, longest), growth)
    return volts
