"""One gain step: find the light and the axes, then a blank and an LED run."""

import logging
from collections.abc import Callable, Mapping

from pmtbench.calib import FitResult, Spectrum
from pmtbench.drivers.roles import Axis
from pmtbench.service.acquisition.counts.counter import Count, Flash
from pmtbench.service.acquisition.counts.light_rise import LightRiseWatch
from pmtbench.service.acquisition.steps.itinerary import NextStep
from pmtbench.service.acquisition.steps.prepared_bench import PreparedBench
from pmtbench.service.acquisition.steps.quick_fits import PrecisionGoal, QuickFitter
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.config.tube import TubeConfig
from pmtbench.service.store.runs import NewRun

log = logging.getLogger(__name__)


class GainStep:
    def __init__(self, bench: PreparedBench, plan: PlanConfig, fitter: QuickFitter) -> None:
        self._bench = bench
        self._plan = plan
        self._fitter = fitter

    def take(self, step: NextStep, level: float) -> list[NewRun]:
        """The high voltage must be at the step's already."""
        bench, plan = self._bench, self._plan
        bench.board.show("Finding the light and the histogram range")
        if plan.led_volts:
            flash = bench.try_light(level)
        else:
            flash = bench.foresee_light(level, step.hv) or bench.find_light(level)
        bench.fit_ranges_to(flash)
        axes = {
            channel: pedestal.run_axis(bench.last_probe[channel], bench.digitiser.nearest_axis)
            for channel, pedestal in bench.pedestals.items()
        }
        blank = self._run("Pedestal run", axes, plan.pedestal_events, None)
        bench.require_same_darkness(blank.spectra)
        activity = f"LED run at {flash.volts:.3f} V" if flash.volts else "LED run"
        lit = self._led_run(activity, axes, flash, blank)
        runs = [self._new_run(tube, step, blank, None) for tube in bench.tubes]
        runs += [self._new_run(tube, step, lit, flash) for tube in bench.tubes]
        mu = bench.note_light(flash, step.hv, lit.spectra).mu
        bench.require_same_darkness()
        bench.power.verify_voltages()
        log.info("Step %d: %s, mu about %.2f", step.number, activity, max(mu, 0))
        return runs

    def _led_run(
        self, activity: str, axes: Mapping[int, Axis], flash: Flash, blank: Count
    ) -> Count:
        """A sudden rise of the light may be a leak, so the run is broken off to look for one."""
        bench, events = self._bench, self._plan.led_events
        watch = LightRiseWatch(bench.pedestals)
        lit = self._run(activity, axes, events, flash, self._precision_goal(blank), watch)
        if not watch.has_risen:
            return lit
        bench.require_same_darkness()
        log.warning("The light grew during the run, with no leak to be found. It is taken again")
        return self._run(activity, axes, events, flash, self._precision_goal(blank))

    def _precision_goal(self, blank: Count) -> Callable[[int], bool] | None:
        def fit_so_far() -> list[FitResult]:
            lits = {channel: self._bench.digitiser.peek(channel) for channel in blank.spectra}
            return self._bench.control.off_thread(lambda: self._fitter.fit_all(lits, blank.spectra))

        percent = self._plan.precision_percent
        return PrecisionGoal(percent / 100, fit_so_far).is_met if percent else None

    def _run(
        self,
        activity: str,
        axes: Mapping[int, Axis],
        events: int,
        flash: Flash | None,
        goal: Callable[[int], bool] | None = None,
        watch: LightRiseWatch | None = None,
    ) -> Count:
        bench = self._bench

        def spectra() -> dict[str, Spectrum]:
            so_far = {tube.channel: bench.digitiser.peek(tube.channel) for tube in bench.tubes}
            if watch:
                watch.see(so_far)
            return {tube.serial: so_far[tube.channel] for tube in bench.tubes}

        def is_enough(entries: int) -> bool:
            bench.board.show_count(entries, spectra)
            return bool(watch and watch.has_risen) or bool(goal and goal(entries))

        bench.board.show(activity, events, lit=flash is not None)
        return bench.counter.count(axes, events, flash, is_enough)

    def _new_run(
        self, tube: TubeConfig, step: NextStep, count: Count, flash: Flash | None
    ) -> NewRun:
        """Call it before the next count, which replaces the readout's summary of pulses."""
        return NewRun(
            serial=tube.serial,
            kind="led" if flash else "pedestal",
            taken_at=count.started_at,
            spectrum=count.spectra[tube.channel],
            hv=step.hv[tube.serial],
            led_voltage=flash.volts if flash else None,
            step=step.number,
            load_ohms=tube.load_ohms,
            amplifier_gain=tube.amplifier_gain,
            settings=self._settings(tube, count),
            pulse_summary=self._bench.instruments.pulse_summary(tube.channel) if flash else None,
        )

    def _settings(self, tube: TubeConfig, count: Count) -> dict[str, Mapping[str, object]]:
        reading, identities = self._bench.power.readings.get(tube.serial), self._bench.identities
        read_back: dict[str, Mapping[str, object]] = {
            "generator": count.generator,
            "scope": {"channel": tube.channel, **count.scope},
            "supply": {"volts": reading.volts, "current_ua": reading.current_ua} if reading else {},
        }
        return {name: {"identity": identities[name], **read_back[name]} for name in read_back}
