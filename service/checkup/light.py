"""A short flash: does each tube see the LED, and does its pulse fall in the gate?

The light is sought with the gate as wide as the screen, so a misplaced gate never drives it up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmtbench.calib.spectrum import Spectrum
from pmtbench.service.acquisition.ranging import Pedestal
from pmtbench.service.checkup.findings import Report
from pmtbench.service.checkup.trial import Trial
from pmtbench.service.config.tube import TubeConfig

CHECK = "light"

_VOLTAGE_STEPS = 20
_LOWEST_VOLTS = 0.1
_STEP_EVENTS, _FLASH_EVENTS = 400, 3000
_ENOUGH_MU = 0.4
_SIGNIFICANCE = 6
_LEAST_SHARE = 0.9
_BISECTIONS = 5


@dataclass(frozen=True)
class _Signal:
    """The mean charge that the light adds, in nVs."""

    charge: float
    error: float
    mu: float

    @property
    def is_seen(self) -> bool:
        return self.charge > _SIGNIFICANCE * self.error


def check_light(trial: Trial, tubes: Sequence[TubeConfig], report: Report) -> None:
    left, right = trial.bench.scope.screen_ns
    pedestals = trial.look_at([_gated(tube, left, right) for tube in tubes])
    volts = _first_light(trial, pedestals)
    on_screen = _signals(trial, pedestals, volts)
    in_gate = _signals(trial, trial.look_at(tubes), volts)
    for tube in tubes:
        whole, part = on_screen[tube.channel], in_gate[tube.channel]
        check = f"{CHECK} {tube.serial}"
        if not whole.is_seen:
            report.add(
                check,
                "failed",
                f"no negative pulses on C{tube.channel} from {left:g} to {right:g} ns after the "
                f"trigger, with the LED at {volts:g} V",
                "Check the tube's high voltage and signal cable, and the LED and its fibre. If the "
                "cables are long, raise bench.scope.ns_per_division.",
            )
            continue
        share = part.charge / whole.charge
        error = math.hypot(part.error, share * whole.error) / whole.charge
        found = (
            f"mu is about {whole.mu:.1f} at {volts:g} V, and "
            f"{max(share, 0):.0%} +- {error:.0%} of the charge falls in the gate"
        )
        if share + 3 * error >= _LEAST_SHARE:
            report.add(check, "ok", found)
        else:
            arrival = _arrival_ns(trial, tube, volts, whole)
            advice = (
                f"Pulses arrive about {arrival:.0f} ns after the trigger: set gate_start_ns and "
                f"gate_stop_ns (now {tube.gate_start_ns:g} and {tube.gate_stop_ns:g}) around that."
            )
            report.add(check, "failed", found, advice)


def _first_light(trial: Trial, pedestals: dict[int, Pedestal]) -> float:
    """Step up from dark, and stop as soon as any tube sees enough."""
    axes = {channel: pedestal.probe_axis() for channel, pedestal in pedestals.items()}
    lowest, highest = _LOWEST_VOLTS, _highest_volts(trial)
    if trial.generator.levels_linked:  # Any lower, and the scope might not trigger.
        lowest = trial.bench.generator.trigger_volts
    for step in range(1, _VOLTAGE_STEPS + 1):
        volts = min(max(round(highest * step / _VOLTAGE_STEPS, 2), lowest), highest)
        lit = trial.count(axes, _STEP_EVENTS, volts)
        lights = (pedestals[channel].light_in(each) for channel, each in lit.items())
        if any(light.mu - 2 * light.error > _ENOUGH_MU for light in lights):
            break
    return volts


def _highest_volts(trial: Trial) -> float:
    """No brighter than a scan could make it."""
    ceiling = trial.bench.generator.max_led_volts
    plans = trial.config.plans.values()
    return max((max(plan.led_volts or [ceiling]) for plan in plans), default=ceiling)


def _signals(trial: Trial, pedestals: dict[int, Pedestal], volts: float) -> dict[int, _Signal]:
    axes = {channel: pedestal.probe_axis(widening=4) for channel, pedestal in pedestals.items()}
    lits = trial.count(axes, _FLASH_EVENTS, volts)
    darks = trial.count(axes, _STEP_EVENTS)
    signals = {}
    for channel, pedestal in pedestals.items():
        (lit, lit_error), (dark, dark_error) = _mean(lits[channel]), _mean(darks[channel])
        mu = pedestal.light_in(lits[channel]).mu
        signals[channel] = _Signal(lit - dark, math.hypot(lit_error, dark_error), mu)
    return signals


def _mean(spectrum: Spectrum) -> tuple[float, float]:
    """With its error. Events outside the axis count as lying on its edge."""
    charges = np.concatenate([spectrum.edges[:1], spectrum.centres, spectrum.edges[-1:]])
    weights = np.concatenate([[spectrum.underflow], spectrum.counts, [spectrum.overflow]])
    mean = float(np.average(charges, weights=weights))
    variance = float(np.average((charges - mean) ** 2, weights=weights))
    return mean, math.sqrt(variance / spectrum.events)


def _arrival_ns(trial: Trial, tube: TubeConfig, volts: float, whole: _Signal) -> float:
    """The time by which half of the charge has come."""
    left, right = trial.bench.scope.screen_ns
    early, late = left, right
    for _ in range(_BISECTIONS):
        middle = (early + late) / 2
        signal = _signals(trial, trial.look_at([_gated(tube, left, middle)]), volts)[tube.channel]
        early, late = (early, middle) if signal.charge > whole.charge / 2 else (middle, late)
    return (early + late) / 2


def _gated(tube: TubeConfig, start_ns: float, stop_ns: float) -> TubeConfig:
    return tube.model_copy(update={"gate_start_ns": start_ns, "gate_stop_ns": stop_ns})
