"""Lends the dark bench to a digitiser that knows how to test itself."""

from dataclasses import replace

from pmtbench.calib.waveforms import NS
from pmtbench.drivers.findings import SelfTestingDigitiser
from pmtbench.service.acquisition.counts.estimates import Pedestal
from pmtbench.service.acquisition.equipment.instruments import capture_of
from pmtbench.service.checkup.findings import Report
from pmtbench.service.checkup.trial import Trial
from pmtbench.service.config.plan import PlanConfig

# Fills a tall bin in two seconds, and keeps a long trigger pulse far shorter than its period.
_FAST_RATE_HZ, _FAST_DUTY_CYCLE = 20_000, 0.01


def run_self_test(trial: Trial, readout: str, pedestal: Pedestal, report: Report) -> None:
    """`pedestal` is the first tube's. What fails in an unused readout is only a warning."""
    digitiser = trial.instruments.readouts[readout]
    if not isinstance(digitiser, SelfTestingDigitiser):
        return
    for finding in digitiser.self_test(_DarkBench(trial, readout, pedestal)):
        is_harmless = finding.status == "failed" and readout != trial.instruments.readout
        report.take(replace(finding, status="warning") if is_harmless else finding)


class _DarkBench:
    def __init__(self, trial: Trial, readout: str, pedestal: Pedestal) -> None:
        self._trial = trial
        self._readout = readout
        self._pedestal = pedestal
        self.capture = capture_of(trial.bench, trial.config.tubes)
        plans = (PlanConfig(), *trial.config.plans.values())
        self.longest_run = max(plan.led_events for plan in plans)
        generator = trial.bench.generator
        fast_hz = min(_FAST_RATE_HZ, round(_FAST_DUTY_CYCLE / (generator.width_ns * NS)))
        # What rate another light source can bear is not known.
        self.fastest_rate_hz = max(generator.rate_hz, 0 if generator.is_plugin else fast_hz)

    def measure_pedestal(self, events: int) -> Pedestal:
        channel = self.capture.inputs[0].channel
        blanks = self._trial.count(self._readout, {channel: self._pedestal.axis(0)}, events)
        return Pedestal.of(blanks[channel])

    def trigger_fast(self) -> None:
        self._trial.power.arm(self.fastest_rate_hz)
        self._trial.power.trigger()

    def wait(self, seconds: float) -> None:
        self._trial.wait(seconds)

    def monotonic(self) -> float:
        return self._trial.clock.monotonic()
