"""The scope at work: triggers become batches, which are handed on to be measured.

A batch is one acquisition: a sequence of segments or, outside sequence mode, a single one.
Nothing runs in the background. `advance` works out what happened since it was last called.
"""

import math
from dataclasses import replace

import numpy as np

from pmtbench.simulator.instrument import clamp
from pmtbench.simulator.measurements import Measurements
from pmtbench.simulator.quirks import Latencies, Quirks
from pmtbench.simulator.scope_settings import (
    FUNCTIONS,
    HORIZONTAL,
    TRIGGER,
    TRIGGER_MODE,
    Settings,
)
from pmtbench.simulator.segments import Segments
from pmtbench.simulator.self_calibration import SelfCalibration
from pmtbench.simulator.vbs_values import Value
from pmtbench.simulator.wiring import TriggerTiming, Wiring

_AUTO_PERIOD = 0.05  # Seconds between the triggers that Auto invents: a guess.
# A long advance is drawn in slices, each with the gain and pedestal of its own time. More and
# smaller slices would follow a drift more closely, and take longer.
_SLICE = 25_000  # Events.
_MOST_SLICES = 40  # In one advance. Further events are represented by a sample.
_MOST_CALIBRATIONS = 8  # Automatic ones, in one advance: each costs a draw of events.
_NEW_ACQUISITION, _F1_PROCESSED, _TRIGGER_READY = 1, 256, 8192  # Bits of INR.
# The least and most seconds that a fast clock leaps: short at first, so that a brief run is not
# overshot by far, then longer, so that a long run needs few polls.
_FAST_STRIDE = (25.0, 125.0)


class Acquisition:
    def __init__(
        self,
        wiring: Wiring,
        quirks: Quirks,
        latencies: Latencies,
        rng: np.random.Generator,
        time: float,
    ) -> None:
        self.settings = Settings(quirks)
        self.measurements = Measurements(self.settings, quirks, rng)
        self.latest: list[Segments] = []  # The last batch, and any drawn in one go with it.
        self.internal_events = 0  # The INR register.
        self.display_on = True
        self.calibration = SelfCalibration(quirks, wiring.timeline, rng, time)
        self.busy_seconds = 0.0  # What the present command takes beyond its usual latency.
        self._wiring, self._latencies, self._rng = wiring, latencies, rng
        self._time = time
        self._waiting_since = time  # When it was last ready for a trigger; ahead of now while busy.
        self._filling_since = time  # When it was last cleared or armed.
        self._pending: list[Segments] = []  # The batch under way.
        self._calibrated_at = -math.inf

    def reset(self) -> None:
        self.settings.reset()
        self.display_on = True
        self.clear_sweeps()
        self._rearm()

    def change(self, path: str, value: Value) -> None:
        """Set one setting, with all that follows from it."""
        if not self.settings.set(path, value):
            return
        group, owner, *_ = path.split(".")
        name = path.rpartition(".")[2]
        if path == TRIGGER_MODE and self._mode == "Stopped":
            # Stopping does not stop the processing of the last batch.
            self.busy_seconds += clamp(self._waiting_since - self._time, 0.0, self._dead_time)
        if group == "Acquisition":
            self._rearm()
        is_switched_on = name == "View" and self.settings.values[path]
        if group == "Acquisition" and (
            name in ("VerScale", "VerOffset") or (is_switched_on and self.calibration.automatic)
        ):
            self.calibrate()
        if group != "Math":
            return
        histogram = self.measurements.histograms[owner]
        if name in ("Source1", "Operator1"):
            histogram.clear()
        elif name in ("Bins", "Center", "HorScale") or (name == "Values" and histogram.is_window):
            histogram.rebuild()

    def clear_sweeps(self) -> None:
        self._filling_since = self._time
        self.measurements.clear_statistics()
        for histogram in self.measurements.histograms.values():
            histogram.clear_slowly(self._time + self._latencies.clear_sweeps)

    def calibrate(self) -> None:
        """One calibration serves all the changes that one message makes."""
        if self._calibrated_at < self._time:
            self._calibrated_at = self._time
            self.calibration.run(self._time)
            self.busy_seconds += self._latencies.self_calibration
        self._waiting_since = self._time + self.busy_seconds

    def least_seconds_for(self, flashes: float) -> float:
        """The time that taking so many more flashes needs at least, as things stand."""
        if flashes == math.inf or self._mode == "Stopped" or not self._is_lit:
            return math.inf
        return flashes * self._period(self._trigger())

    def fast_stride(self) -> float:
        """How far a fast clock should leap for a client that is waiting on this scope."""
        if self._mode == "Stopped" or not (
            self.measurements.wants_events or self._mode == "Single"
        ):
            return 0.0
        return clamp(2 * (self._time - self._filling_since), *_FAST_STRIDE)

    @property
    def time(self) -> float:
        return self._time

    def advance(self, time: float) -> None:
        # Calibrations before the last one leave a trace only in a histogram that is filling.
        most = _MOST_CALIBRATIONS if self.measurements.is_accumulating else 1
        while (due := self.calibration.next_due(time, most)) <= time:
            self._acquire_until(due)
            self.calibration.run_unasked(due)
            self._waiting_since = max(self._waiting_since, due + self._latencies.self_calibration)
        self._acquire_until(time)

    def _acquire_until(self, time: float) -> None:
        self._time = max(self._time, time)
        fired, self._wiring.generator.fired = self._wiring.generator.fired, 0
        if self._mode == "Stopped":
            return
        trigger = self._trigger()
        if trigger and fired:
            self._take(min(fired, self._missing), trigger, time)
        period = self._period(trigger)
        if period == math.inf and self._mode == "Auto":
            trigger, period = None, max(_AUTO_PERIOD, self.settings.sweep_seconds)
        if period == math.inf:
            self._wait_in_vain()
        else:
            self._run(trigger, period)

    def acquire(self, timeout: float, force: bool) -> bool:
        """Take one acquisition and stop; gives whether it was triggered in time."""
        self.change(TRIGGER_MODE, "Stopped")
        trigger = self._trigger()
        seconds = self.settings.segments * self._period(trigger)
        triggered = seconds <= timeout
        self.busy_seconds += seconds + self._dead_time if triggered else timeout
        if triggered or force:
            self._take(self.settings.segments, trigger if triggered else None, self._time)
        return triggered

    def wait_for_acquisition(self, timeout: float) -> bool:
        if self._mode == "Single":
            triggered = self.acquire(timeout, force=False)
            self.change(TRIGGER_MODE, "Stopped" if triggered else "Single")
            return triggered
        if self._mode == "Stopped":
            return True
        period = self._period(self._trigger())
        seconds = self._missing * (min(period, _AUTO_PERIOD) if self._mode == "Auto" else period)
        self.busy_seconds += min(seconds, timeout)
        return seconds <= timeout

    def force_trigger(self) -> None:
        if self._mode != "Stopped":
            self._take(self._missing, None, self._time)

    @property
    def _mode(self) -> str:
        return self.settings.text(TRIGGER_MODE)

    @property
    def _is_lit(self) -> bool:
        return self._wiring.generator.channels[1].output

    @property
    def _missing(self) -> int:
        """The triggers that the batch under way still needs."""
        return self.settings.segments - sum(segments.count for segments in self._pending)

    @property
    def _dead_time(self) -> float:
        if self.settings.segments > 1:
            return self._latencies.sequence_dead_time
        if self.display_on:
            return self._latencies.trigger_dead_time
        return self._latencies.trigger_dead_time_display_off

    def _trigger(self) -> TriggerTiming | None:
        source = self.settings.text(f"{TRIGGER}.Source")
        if not source.startswith("C"):
            return None
        level = self.settings.number(f"{TRIGGER}.{source}.Level")
        slope = self.settings.text(f"{TRIGGER}.{source}.Slope")
        return self._wiring.trigger(source, self.settings.input(source), level, slope)

    def _period(self, trigger: TriggerTiming | None) -> float:
        return max(trigger.period, self.settings.sweep_seconds) if trigger else math.inf

    def _rearm(self) -> None:
        self._pending.clear()
        self._waiting_since = self._filling_since = self._time
        if self._mode != "Stopped":
            self.internal_events |= _TRIGGER_READY

    def _capture(self, count: int, trigger: TriggerTiming | None, time: float) -> Segments:
        self._wiring.faults.count_flashes(count * self._is_lit, time)
        signals = {
            name: replace(signal, baseline=signal.baseline + self.calibration.baselines[name])
            for name, signal in self._wiring.signals(time, trigger).items()
        }
        drawn = min(count, self.measurements.most_drawn)
        return Segments(count, drawn, signals, self.settings.sweep(), time, self._rng)

    def _wait_in_vain(self) -> None:
        """No trigger comes, so only the sequence timeout can end the batch under way."""
        self._waiting_since = max(self._waiting_since, self._time)
        if self._pending and self.settings.values[f"{HORIZONTAL}.SequenceTimeoutEnable"]:
            timeout = self.settings.number(f"{HORIZONTAL}.SequenceTimeout")
            if self._time - self._pending[-1].time >= timeout:
                self._finish_batch()

    def _run(self, trigger: TriggerTiming | None, period: float) -> None:
        """Finish the batch under way, take as many whole ones as fit, and begin the next."""
        if not self._take_arrivals(trigger, period) or self._mode == "Stopped":
            return
        size = self.settings.segments
        cycle = size * period + self._dead_time
        batches = max(int((self._time - self._waiting_since + self._dead_time) / cycle), 0)
        for _ in range(_MOST_SLICES):
            if batches and self.measurements.is_accumulating:
                part = min(batches, max(_SLICE // size, 1))
                self._take_batches(part, cycle, trigger)
                batches -= part
        if batches:
            self._take_batches(batches, cycle, trigger)
        self._take_arrivals(trigger, period)

    def _take_arrivals(self, trigger: TriggerTiming | None, period: float) -> bool:
        """Add to the batch under way; gives whether that completed it."""
        missing = self._missing
        count = int(clamp((self._time - self._waiting_since) / period, 0, missing))
        self._waiting_since += count * period
        if count:
            self._take(count, trigger, self._waiting_since)
        return count == missing

    def _take(self, count: int, trigger: TriggerTiming | None, time: float) -> None:
        taken = self._capture(count, trigger, time)
        if self._pending and self._pending[-1].signals == taken.signals:
            count += self._pending.pop().count
            taken = replace(taken, count=count, drawn=count)
        self._pending.append(taken)
        if not self._missing:
            self._finish_batch()

    def _finish_batch(self) -> None:
        batch, self._pending = self._pending, []
        self._process(batch, batches=1)
        self._waiting_since += self._dead_time
        if self._mode == "Single":
            self.settings.set(TRIGGER_MODE, "Stopped")

    def _take_batches(self, batches: int, cycle: float, trigger: TriggerTiming | None) -> None:
        start, self._waiting_since = self._waiting_since, self._waiting_since + batches * cycle
        # All are drawn under the conditions of one moment: the middle of the stretch if a
        # histogram sums it all, and its end if only the latest events are kept.
        share = 0.5 if self.measurements.is_accumulating else 1.0
        time = min(start + share * batches * cycle, self._time)
        self._process([self._capture(batches * self.settings.segments, trigger, time)], batches)

    def _process(self, parts: list[Segments], batches: int) -> None:
        self.latest = parts
        self.internal_events |= _NEW_ACQUISITION | _TRIGGER_READY
        for index, function in enumerate(FUNCTIONS):
            self.internal_events |= (
                _F1_PROCESSED * self.measurements.is_histogram(function) << index
            )
        self.measurements.add(parts, batches)
