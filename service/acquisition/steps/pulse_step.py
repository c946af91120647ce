"""The step that takes a plan's `measure` list: what to record, in which light, and for how long."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pmtbench.calib.pulses.analysis import NO_PULSE, Trigger, photoelectron_of
from pmtbench.calib.pulses.photoelectron import NO_SINGLES, Photoelectron
from pmtbench.calib.pulses.results import QuantityEstimate
from pmtbench.calib.pulses.survey import survey
from pmtbench.calib.waveforms import NS, Gate, Waveforms
from pmtbench.drivers.roles import Capture
from pmtbench.service.acquisition.counts.counter import Flash
from pmtbench.service.acquisition.counts.led_search import creep_to_bright
from pmtbench.service.acquisition.steps.tube_pulses import TubePulses
from pmtbench.service.acquisition.steps.waveform_recorder import Block, WaveformRecorder
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.config.tube import TubeConfig
from pmtbench.service.quantities import quantities_named
from pmtbench.service.quantities.quantity import Lighting
from pmtbench.service.store.measurements import NewMeasurement

_NEGATIVE = -1  # The polarity of the pulses.
_UNLIMITED = 10**9  # Events, for a recording that ends by its precision or its time.

_DIM_MU = 0.4  # Four of five lit flashes hold one photoelectron.
_DIM_SAMPLE_NS = 0.5  # Seven samples on a usual rise.
_AROUND_GATE_NS = 160  # For a baseline before the first pulse, and the tail of the last.
_DIM_EVENTS = (2500, 20_000)  # The fewest that give a time spread, and the most to keep in memory.
# Divided by the square of the wanted precision, this gives the number of dim flashes. The size of
# 1 PE is then known to 0.6 of that precision.
_DIM_EVENTS_FOR_ONE = 2.5

# Vertical ranges, in heights of 1 PE. An 8-bit scope's noise is about 1/160 of its range, so the
# fine one puts the threshold 8 sigmas above it. The coarse one holds a bright flash, however short.
_FINE_RANGE, _COARSE_RANGE = 5, 60
_ABOVE_BASELINE = 0.12  # Of the range, for noise and undershoot.
_FIRST_HEIGHT_VOLTS = 0.007  # Of 1 PE at a gain of 1e7.
_RANGE_EVENTS = 600  # To try a range on: some 200 of them hold a pulse.
_MOST_RANGES, _RANGE_STEP = 3, 3  # So ranges up to nine times wider or narrower are tried.

_BRIGHT_PE = 30  # Labs use 10 to 50: afterpulses then outnumber dark pulses, and seldom overlap.
_PROBE_EVENTS = 150  # They give the mean charge of 30 PE to about 2 %, and dim light roughly.
_FLASH_EVENTS = 1000  # They give that charge, by which afterpulses are divided, to under 1 %.

# The link limits the live time, so samples are as few as still catch every pulse, even
# where the nearest of a scope's 1-2-5 rates is 1.6 times slower.
_SAMPLES_A_WIDTH = 2.8
_DARK_WINDOW_NS, _DARK_RATE_HZ = 1e6, 500  # The windows then cover half of the time.
_BRIGHT_WINDOW_NS = (-7500, 12_499)  # Within 20 us. Before the flash, it shows dark pulses.
# How `measure_seconds` is shared out. Dim flashes get at most the first share. If afterpulses are
# wanted, dark pulses get at most the second share of what is left, and bright flashes the rest.
_FOR_DIM, _DARK_BEFORE_BRIGHT = 0.15, 0.45


def measure_pulses(
    recorder: WaveformRecorder, plan: PlanConfig, tubes: Sequence[TubeConfig]
) -> list[NewMeasurement]:
    """Bright flashes come last, since they leave a tube noisier for a while."""
    quantities, taken_at = quantities_named(plan.measure), recorder.clock.now()
    lighting = {quantity.lighting for quantity in quantities}
    step = _PulseStep(recorder, plan, tubes)
    dim = step.in_dim_light()
    if Lighting.BRIGHT in lighting:  # Darkness shows the echoes, and the dark pulses to subtract.
        step.in_darkness(_DARK_BEFORE_BRIGHT)
        step.in_bright_light(dim)
    elif Lighting.OFF in lighting:
        step.in_darkness()
    figures = recorder.off_thread(lambda: {ch: x.figures() for ch, x in step.tubes.items()})
    measurements = []
    for tube in tubes:
        for quantity in quantities:
            found = quantity.read(figures[tube.channel]) if tube.channel in figures else None
            cause = step.failures.get(tube.channel, "the light is too bright for it")
            estimate, hv = found or QuantityEstimate.failure(cause), recorder.hv[tube.serial]
            measurements.append(
                NewMeasurement.of(estimate, tube.serial, quantity.name, taken_at, hv)
            )
    return measurements


class _PulseStep:
    """Its mappings go by channel. Long analyses run off the thread that watches the bench."""

    def __init__(
        self, recorder: WaveformRecorder, plan: PlanConfig, tubes: Sequence[TubeConfig]
    ) -> None:
        self._recorder, self._seconds = recorder, plan.measure_seconds
        self._precision = plan.measure_percent / 100
        self._deadline = recorder.clock.monotonic() + plan.measure_seconds
        self._heights = {x.channel: _FIRST_HEIGHT_VOLTS * x.amplifier_gain for x in tubes}
        self._baselines = dict.fromkeys(self._heights, 0.0)
        self._flash_window = (
            min(tube.gate_start_ns for tube in tubes) - _AROUND_GATE_NS,
            max(tube.gate_stop_ns for tube in tubes) + _AROUND_GATE_NS,
        )
        self.tubes: dict[int, TubePulses] = {}
        self.failures: dict[int, str] = {}

    def in_dim_light(self) -> Flash:
        self._recorder.show("Finding the size of single pulses")
        flash = self._recorder.find_light(_DIM_MU)
        for _ in range(_MOST_RANGES):
            probe = self._collect(self._dim_capture(), flash, _RANGE_EVENTS)
            if not self._recorder.off_thread(partial(self._adjust_ranges, probe)):
                break
        self._recorder.show("Recording single pulses")
        fewest, most = _DIM_EVENTS
        wanted = min(_DIM_EVENTS_FOR_ONE / self._precision**2, most)
        allowed = _FOR_DIM * self._seconds * self._recorder.rate_hz
        dim = self._collect(self._dim_capture(), flash, round(max(min(wanted, allowed), fewest)))
        self._recorder.off_thread(partial(self._learn_photoelectrons, dim))
        return flash

    def in_darkness(self, time_share: float = 1) -> None:
        self._recorder.show("Counting dark pulses")
        window = (0.0, _DARK_WINDOW_NS)
        self._count(TubePulses.add_dark, window, None, time_share, _DARK_RATE_HZ)

    def in_bright_light(self, dim: Flash) -> None:
        """No range holds a bright flash and shows single pulses, so each gets its own."""
        if not self.tubes:
            return
        self._recorder.show("Counting afterpulses")
        coarse = self._capture(self.tubes, _COARSE_RANGE, self._flash_window, 2 * _DIM_SAMPLE_NS)
        flash = self._brighten(dim, coarse)

        def take(block: Block) -> bool:
            for channel, tube in self.tubes.items():
                tube.bright.add(block[channel])
            return False

        self._recorder.record(coarse, flash, _FLASH_EVENTS, take)
        gate_ns = self._flash_window[0] + _AROUND_GATE_NS
        window = (gate_ns + _BRIGHT_WINDOW_NS[0], gate_ns + _BRIGHT_WINDOW_NS[1])
        self._count(TubePulses.add_bright, window, flash)

    def _count(
        self,
        add: Callable[[TubePulses, Waveforms], float],
        window_ns: Gate,
        flash: Flash | None,
        time_share: float = 1,
        rate_hz: float | None = None,
    ) -> None:
        """Feeds blocks to `add` until every tube's error is small enough, or the time is up.

        In the dark the download is the limit, so a tube that is done is no longer recorded.
        """
        wanted, now = dict(self.tubes), self._recorder.clock.monotonic
        until = now() + time_share * (self._deadline - now())
        sample_ns = min((x.width_ns for x in wanted.values()), default=0) / _SAMPLES_A_WIDTH

        def take(block: Block) -> bool:
            done = [ch for ch, x in wanted.items() if add(x, block[ch]) <= self._precision]
            if flash is None or len(done) == len(wanted):
                for channel in done:
                    del wanted[channel]
            return len(wanted) < len(block) or now() >= until

        while wanted:
            capture = self._capture(wanted, _FINE_RANGE, window_ns, sample_ns)
            self._recorder.record(capture, flash, _UNLIMITED, take, rate_hz)
            if now() >= until:
                break

    def _brighten(self, flash: Flash, capture: Capture) -> Flash:
        """Creeps up until the brightest tube sees a bright flash, or to the LED's ceiling."""
        if flash.volts is None or self._recorder.level_range is None:
            return flash
        target_pe, (_, ceiling) = _BRIGHT_PE * self._share_of_light(), self._recorder.level_range
        probe = partial(self._photoelectrons, capture)
        return Flash(creep_to_bright(target_pe, flash.volts, ceiling, probe))

    def _share_of_light(self) -> float:
        """What the brightest tube that can be measured sees, as a share of the brightest of all.

        A tube whose pulses could not be measured may be the brightest, and must not be blinded.
        """
        if not self.failures:
            return 1.0
        return min(max(tube.flash.mu for tube in self.tubes.values()) / _DIM_MU, 1)

    def _photoelectrons(self, capture: Capture, volts: float) -> float:
        """The mean number in a flash, of the tube that sees most."""
        blocks = self._collect(capture, Flash(volts), _PROBE_EVENTS)
        most = _DIM_MU / 2  # A floor, since noise can make a mean charge negative.
        for channel, tube in self.tubes.items():
            tally = tube.new_flash_tally()
            for block in blocks[channel]:
                tally.add(block)
            most = max(most, tally.area.value / tube.photoelectron.area)
        return most

    def _adjust_ranges(self, probe: Mapping[int, Sequence[Waveforms]]) -> bool:
        """Returns whether any range showed too little, and must be tried again."""
        was_blind = False
        for channel, blocks in probe.items():
            self._baselines[channel] = float(np.median(blocks[0].values()))
            found = _photoelectron_in(blocks)
            if isinstance(found, str) or found.is_clipped:
                is_clipped = blocks[0].clipped().mean() > _DIM_MU / 8  # A sixth of the lit ones.
                self._heights[channel] *= _RANGE_STEP if is_clipped else 1 / _RANGE_STEP
                was_blind = True
            else:
                self._heights[channel] = found.height
        return was_blind

    def _learn_photoelectrons(self, dim: Mapping[int, Sequence[Waveforms]]) -> None:
        for channel, blocks in dim.items():
            found = _photoelectron_in(blocks)
            if isinstance(found, str):
                self.failures[channel] = found
            elif flash := found.source.flash:
                self.tubes[channel] = TubePulses(found, flash, blocks)

    def _dim_capture(self) -> Capture:
        return self._capture(self._heights, _FINE_RANGE, self._flash_window, _DIM_SAMPLE_NS)

    def _capture(
        self, channels: Mapping[int, object], range_pe: float, window_ns: Gate, sample_ns: float
    ) -> Capture:
        inputs = []
        for each in self._recorder.capture.inputs:
            if each.channel in channels:
                span = range_pe * self._heights[each.channel]
                top = self._baselines[each.channel] + _ABOVE_BASELINE * span
                inputs.append(replace(each, range_volts=(top - span, top)))
        return Capture(tuple(inputs), (window_ns[0] * NS, window_ns[1] * NS), sample_ns * NS)

    def _collect(
        self, capture: Capture, flash: Flash | None, events: int
    ) -> dict[int, list[Waveforms]]:
        blocks: dict[int, list[Waveforms]] = {each.channel: [] for each in capture.inputs}

        def take(block: Block) -> bool:
            for channel, kept in blocks.items():
                kept.append(block[channel])
            return False

        self._recorder.record(capture, flash, events, take)
        return blocks


def _photoelectron_in(blocks: Sequence[Waveforms]) -> Photoelectron | str:
    """The size and shape of one photoelectron, or the reason why they cannot be found."""
    if (seen := survey(blocks, _NEGATIVE)) is None:
        return NO_PULSE
    if seen.flash is None:
        return "it sees no light from the LED: check the fibre and the gate"
    return photoelectron_of(seen, Trigger.FLASH) or NO_SINGLES
