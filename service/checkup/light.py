"""A short flash: does each tube see the light, and does its pulse fall in the gate?

The light is sought with the gate as wide as the screen, so a misplaced gate never drives it up.
"""

import math
from collections.abc import Sequence

import numpy as np

from pmtbench.calib.waveforms import Waveforms, find_gate
from pmtbench.service.acquisition.counts.counter import Flash
from pmtbench.service.acquisition.counts.estimates import Brightness, brightest
from pmtbench.service.acquisition.counts.led_search import LedSearch, LightUnreachableError
from pmtbench.service.acquisition.equipment.pulse_summary import PulseSummary
from pmtbench.service.checkup.findings import Report
from pmtbench.service.checkup.signals import AddedCharge, measure_signals
from pmtbench.service.checkup.trial import Trial
from pmtbench.service.config.tube import TubeConfig

CHECK = "light"

_WANTED_MU = 0.7  # Plain to see, and as dim as a scan's first steps.
_PROBE_EVENTS = 500  # A quarter of a scan's, since any mu near the wanted one will do.
_FITTABLE_MU = (0.05, 5)  # The range of a plan's mu.
_LEAST_SHARE = 0.9  # Late pulses take a few per cent out of any gate.
_SHARE_ERRORS = 3  # A gate fails only if it is this surely below that share.
_BISECTIONS = 5  # To a thirtieth of the screen.
_GATE_ROUNDING_NS = 5  # A proposed gate is widened to round numbers.


def check_light(
    trial: Trial, tubes: Sequence[TubeConfig], report: Report
) -> dict[str, dict[int, AddedCharge]]:
    """Returns what each readout sees in the gates that are well placed, by channel."""
    left, right = trial.bench.scope.screen_ns
    wide_open = [_gated(tube, left, right) for tube in tubes]
    flash = _find_flash(trial, wide_open)
    on_screen = trial.by_each_readout(lambda name: measure_signals(trial, name, wide_open, flash))
    pulses = {tube.channel: trial.instruments.pulse_summary(tube.channel) for tube in tubes}
    in_gate = trial.by_each_readout(lambda name: measure_signals(trial, name, tubes, flash))
    readout, sound = trial.readouts[0], []
    for tube in tubes:
        whole, part = on_screen[readout][tube.channel], in_gate[readout][tube.channel]
        if _judge(trial, tube, flash, whole, part, pulses[tube.channel], report):
            sound.append(tube.channel)
    return {name: {each: signals[each] for each in sound} for name, signals in in_gate.items()}


def _find_flash(trial: Trial, tubes: Sequence[TubeConfig]) -> Flash:
    """By the search that scans use, and no brighter than a scan could make it."""
    if (levels := trial.power.level_range) is None:
        return Flash(None)
    lowest, ceiling = levels
    planned = (max(plan.led_volts or [ceiling]) for plan in trial.config.plans.values())
    readout = trial.readouts[0]
    pedestals = trial.look_at(readout, tubes)
    axes = {channel: pedestal.probe_axis() for channel, pedestal in pedestals.items()}

    def probe(volts: float) -> Brightness:
        return brightest(pedestals, trial.count(readout, axes, _PROBE_EVENTS, Flash(volts)))

    try:
        return Flash(LedSearch(lowest, max(planned, default=ceiling)).find(_WANTED_MU, probe))
    except LightUnreachableError as error:
        return Flash(error.volts)


def _judge(
    trial: Trial,
    tube: TubeConfig,
    flash: Flash,
    whole: AddedCharge,
    part: AddedCharge,
    pulses: PulseSummary | None,
    report: Report,
) -> bool:
    """Whether its pulses fall in its gate. `whole` is of the screen, and `part` of the gate."""
    check, screen = f"{CHECK} {tube.serial}", trial.bench.scope.screen_ns
    level = "the source's one level" if flash.volts is None else f"{flash.volts:g} V"
    if not whole.is_seen:
        report.add(
            check,
            "failed",
            f"no negative pulses on C{tube.channel} from {screen[0]:g} to {screen[1]:g} ns after "
            f"the trigger, with the light at {level}",
            "Check the tube's high voltage and signal cable, and the light and its fibre. If the "
            "cables are long, raise bench.scope.ns_per_division.",
        )
        return False
    share, error = part.ratio_to(whole)
    found = (
        f"mu is about {whole.mu:.1f} at {level}, and "
        f"{max(share, 0):.0%} +- {error:.0%} of the charge falls in the gate"
    )
    proposal = _proposed_gate(pulses, screen) if pulses else None
    now = f"(now {tube.gate_start_ns:g} and {tube.gate_stop_ns:g})"
    if share + _SHARE_ERRORS * error < _LEAST_SHARE:
        proposal = proposal or (
            f"Pulses arrive about {_arrival_ns(trial, tube, flash, whole):.0f} ns after the "
            "trigger: set gate_start_ns and gate_stop_ns around that"
        )
        report.add(check, "failed", found, f"{proposal} {now}.")
        return False
    if flash.volts is None and not _FITTABLE_MU[0] <= whole.mu <= _FITTABLE_MU[1]:
        advice = "A gain is measured best near mu 1: change the filter in front of the light."
        report.add(check, "warning", found, advice)
    else:
        report.add(check, "ok", found, proposal and f"{proposal} {now}.")
    return True


def _proposed_gate(pulses: PulseSummary, screen_ns: tuple[float, float]) -> str | None:
    mean = Waveforms(np.array([pulses["mean_mv"]]), pulses["sample_ns"], pulses["start_ns"])
    if (gate := find_gate([mean])) is None:
        return None
    start = max(math.floor(gate[0] / _GATE_ROUNDING_NS) * _GATE_ROUNDING_NS, screen_ns[0])
    stop = min(math.ceil(gate[1] / _GATE_ROUNDING_NS) * _GATE_ROUNDING_NS, screen_ns[1])
    peak_ns = mean.start_ns + mean.step * int(mean.samples.argmax())
    return (
        f"The mean pulse peaks {peak_ns:.0f} ns after the trigger, and fits between "
        f"gate_start_ns = {start:g} and gate_stop_ns = {stop:g}"
    )


def _arrival_ns(trial: Trial, tube: TubeConfig, flash: Flash, whole: AddedCharge) -> float:
    """The time by which half of the charge has come, for a digitiser that shows no waveforms."""
    left, right = trial.bench.scope.screen_ns
    early, late = left, right
    for _ in range(_BISECTIONS):
        middle = (early + late) / 2
        signals = measure_signals(trial, trial.readouts[0], [_gated(tube, left, middle)], flash)
        is_past = signals[tube.channel].charge > whole.charge / 2
        early, late = (early, middle) if is_past else (middle, late)
    return (early + late) / 2


def _gated(tube: TubeConfig, start_ns: float, stop_ns: float) -> TubeConfig:
    return tube.model_copy(update={"gate_start_ns": start_ns, "gate_stop_ns": stop_ns})
