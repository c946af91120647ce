"""Finds the LED voltage that gives a wanted mu, from what earlier counts have shown."""

from collections.abc import Callable

import numpy as np

from pmtbench.calib.errors import PmtbenchError
from pmtbench.service.acquisition.ranging import Brightness

_MOST_PROBES = 40  # Creeping to the ceiling takes 13, and homing in seldom more than 6.
_START, _STRIDE = 0.25, 0.06  # Shares of the ceiling: the search creeps up, never to blind a tube.
_CLOSE_ENOUGH = 0.04  # Of mu: about what one probe can tell.
_LOWEST_VOLTS = 0.1  # No LED shines below this.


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

    def note(self, volts: float, light: Brightness) -> None:
        self._seen.append((volts, light))

    @property
    def has_seen_light(self) -> bool:
        return any(light.is_seen for _, light in self._seen)

    def guess(self, target_mu: float) -> float:
        """The voltage to try next, within the allowed ones."""
        return min(max(round(self._unbounded_guess(target_mu), 3), self._lowest), self._ceiling)

    def find(self, target_mu: float, probe: Callable[[float], Brightness]) -> float:
        """The last call of `probe` is at the voltage returned."""
        for _ in range(_MOST_PROBES):
            volts = self.guess(target_mu)
            light = probe(volts)
            self.note(volts, light)
            slack = max(_CLOSE_ENOUGH * target_mu, min(1.5 * light.error, 0.15 * target_mu))
            if abs(light.mu - target_mu) <= slack:
                return volts
            if volts >= self._ceiling and light.mu < target_mu:
                break
        self._seen.clear()  # If the LED has changed, what was seen would mislead the next search.
        raise LightUnreachableError(
            f"no LED voltage up to {self._ceiling:g} V gave mu {target_mu:g}; {volts:g} V gave "
            f"{max(light.mu, 0):.2f}. Check the LED and its fibre, the high voltage and the gate.",
            volts,
        )

    def _unbounded_guess(self, target_mu: float) -> float:
        if not self._seen:
            return _START * self._ceiling
        clear = [(v, x.mu) for v, x in self._seen if abs(x.mu - target_mu) > 3 * x.error]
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
        weights = 1 / np.hypot(error, 0.2 * (mu - target_mu) ** 2)
        slope, intercept = np.polyfit(volts - volts[-1], mu, 1, w=weights)
        return float(volts[-1] + (target_mu - intercept) / slope) if slope > 0 else None
