"""One step on the bench: find the light and the axes, then a pedestal run and an LED run."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from pmtbench.calib.spectrum import Spectrum
from pmtbench.drivers.wavepro import Axis
from pmtbench.service.acquisition import ranging
from pmtbench.service.acquisition.control import ScanControl
from pmtbench.service.acquisition.counting import Count, Counter
from pmtbench.service.acquisition.high_voltage import HighVoltage
from pmtbench.service.acquisition.instruments import Instruments, pulse_setup, scope_setup
from pmtbench.service.acquisition.led_search import LedSearch
from pmtbench.service.acquisition.quick_fits import PrecisionGoal, QuickFitter
from pmtbench.service.acquisition.ranging import Light, Pedestal
from pmtbench.service.acquisition.steps import NextStep
from pmtbench.service.config.bench import BenchConfig
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.config.tube import TubeConfig
from pmtbench.service.store.runs import NewRun, RunKind

_MOST_WIDENINGS = 3

log = logging.getLogger(__name__)


class StepTaker:
    """Knows the bench as it was last set up. After any fault or pause, make a new one."""

    def __init__(
        self,
        instruments: Instruments,
        high_voltage: HighVoltage,
        bench: BenchConfig,
        plan: PlanConfig,
        tubes: Sequence[TubeConfig],
        fitter: QuickFitter,
        control: ScanControl,
    ) -> None:
        self._instruments = instruments
        self._high_voltage = high_voltage
        self._plan = plan
        self._tubes = tubes
        self._fitter = fitter
        self._control = control
        self._counter = Counter(instruments, bench.generator.rate_hz, control.clock, self.wait)
        self._pedestals: dict[int, Pedestal] = {}
        self._last_probe: dict[int, Spectrum] = {}
        instruments.generator.configure(pulse_setup(bench))
        instruments.scope.configure(scope_setup(bench, tubes))
        # On a generator that ties the trigger's level to the LED's, less would stop the triggers.
        lowest_volts = bench.generator.trigger_volts if instruments.generator.levels_linked else 0
        self._search = LedSearch(bench.generator.max_led_volts, lowest_volts)
        self._identities = instruments.identify()

    def wait(self, seconds: float) -> None:
        self._control.wait(seconds, self._high_voltage.glance)

    def take(self, step: NextStep) -> list[NewRun]:
        """The high voltage must be at the step's already."""
        self._control.show("Finding the light and the histogram range")
        if not self._pedestals:
            self._pedestals = ranging.find_pedestals(self._counter, self._tubes)
        volts = self._find_light(step.light)
        axes = {
            channel: pedestal.run_axis(self._last_probe[channel])
            for channel, pedestal in self._pedestals.items()
        }
        dark = self._run("Pedestal run", axes, self._plan.pedestal_events, None)
        self._require_darkness(dark)
        self._pedestals = {channel: Pedestal.of(each) for channel, each in dark.spectra.items()}
        lit = self._led_run(axes, volts, dark)
        light = self._brightest(lit.spectra)
        self._search.note(volts, light)
        # A leak that opened during the LED run would have passed for LED light.
        self._require_darkness(self._counter.count(axes, ranging.DARK_EVENTS, None))
        self._high_voltage.watch()
        log.info("Step %d: LED at %.3f V, mu about %.2f", step.number, volts, max(light.mu, 0))
        return self._runs(step, "pedestal", dark, volts) + self._runs(step, "led", lit, volts)

    def _find_light(self, level: float) -> float:
        if self._plan.led_volts is None:
            return self._search.find(level, self._probe)
        self._probe(level)
        return level

    def _probe(self, volts: float) -> Light:
        widening = dict.fromkeys(self._pedestals, 1)
        for _ in range(_MOST_WIDENINGS + 1):
            axes = {each: self._pedestals[each].probe_axis(widening[each]) for each in widening}
            self._last_probe = self._counter.count(axes, ranging.PROBE_EVENTS, volts).spectra
            cut_off = [each for each, lit in self._last_probe.items() if ranging.overflows(lit)]
            if not cut_off:
                break
            widening |= {channel: 4 * widening[channel] for channel in cut_off}
        return self._brightest(self._last_probe)

    def _brightest(self, lit: Mapping[int, Spectrum]) -> Light:
        """Going by it keeps every tube in range, and a dead one cannot mislead the search."""
        lights = (self._pedestals[channel].light_in(each) for channel, each in lit.items())
        return max(lights, key=lambda light: light.mu)

    def _led_run(self, axes: Mapping[int, Axis], volts: float, dark: Count) -> Count:
        goal = None
        if self._plan.precision_percent:
            fits = partial(self._fitter.fit_all, self._instruments.scope.peek, dark.spectra)
            goal = PrecisionGoal(self._plan.precision_percent / 100, fits).is_met
        return self._run(f"LED run at {volts:.3f} V", axes, self._plan.led_events, volts, goal)

    def _run(
        self,
        activity: str,
        axes: Mapping[int, Axis],
        events: int,
        volts: float | None,
        goal: Callable[[int], bool] | None = None,
    ) -> Count:
        def spectra() -> dict[str, Spectrum]:
            return {tube.serial: self._instruments.scope.peek(tube.channel) for tube in self._tubes}

        def is_enough(entries: int) -> bool:
            self._control.show_count(entries, spectra)
            return goal is not None and goal(entries)

        self._control.show(activity, events, lit=volts is not None)
        return self._counter.count(axes, events, volts, is_enough)

    def _require_darkness(self, dark: Count) -> None:
        for tube in self._tubes:
            ranging.require_darkness(tube, dark.spectra[tube.channel])

    def _runs(self, step: NextStep, kind: RunKind, count: Count, volts: float) -> list[NewRun]:
        return [
            NewRun(
                serial=tube.serial,
                kind=kind,
                taken_at=count.started_at,
                spectrum=count.spectra[tube.channel],
                hv=step.hv[tube.serial],
                led_voltage=volts if kind == "led" else None,
                step=step.number,
                load_ohms=tube.load_ohms,
                amplifier_gain=tube.amplifier_gain,
                settings=self._settings(tube, count),
            )
            for tube in self._tubes
        ]

    def _settings(self, tube: TubeConfig, count: Count) -> dict[str, Mapping[str, object]]:
        reading = self._high_voltage.readings.get(tube.serial)
        read_back: dict[str, Mapping[str, object]] = {
            "generator": count.generator,
            "scope": {"channel": tube.channel, **count.scope},
            "supply": {"volts": reading.volts, "current_ua": reading.current_ua} if reading else {},
        }
        return {name: {"identity": self._identities[name], **read_back[name]} for name in read_back}
