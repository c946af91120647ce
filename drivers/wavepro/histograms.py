"""The WavePro as a histogram digitiser: it integrates each pulse and histograms the areas."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.spectrum import Spectrum
from pmtbench.drivers.errors import ReplyError, SettingError
from pmtbench.drivers.link import REPORT_ADVICE, Link
from pmtbench.drivers.roles import Axis, Capture, Input
from pmtbench.drivers.settings import CHANGED_ADVICE, Setting
from pmtbench.drivers.wavepro.histogram_results import read_entries, read_histogram
from pmtbench.drivers.wavepro.histogram_settings import (
    MAX_EVENTS,
    SteppedAxis,
    area_settings,
    axis_settings,
    measure_settings,
)
from pmtbench.drivers.wavepro.scope import STOPPED, WavePro
from pmtbench.drivers.wavepro.screen import (
    DIVISIONS,
    Timebase,
    Triggering,
    batch_settings,
    step_at_least,
)
from pmtbench.drivers.wavepro.xstream import ScriptError

_RUNNING = Setting(STOPPED.name, STOPPED.address, "Normal")
_READ_ATTEMPTS = 3  # After a stop one more batch can arrive, so the second read should agree.
# Totals can lag up to a second behind a clear, and callers poll at most 20 times a second.
_MOST_LOOKS_FOR_CLEARING = 25


@dataclass
class _Fill:
    """One channel's share of a run.

    A scope that holds too few entries is read and cleared on the way: `emptied` is what it held.
    """

    axis: Axis
    wanted: int
    capacity: int
    on_scope: int = 0
    emptied: Spectrum | None = None

    @property
    def entries(self) -> int:
        return self.on_scope + (round(self.emptied.events) if self.emptied else 0)

    @property
    def blocked(self) -> bool:
        return self.on_scope >= self.capacity and self.entries < self.wanted

    def is_short_of(self, segments: int) -> bool:
        """Whether a batch has arrived with far fewer areas than triggers."""
        return 0 < self.on_scope <= min(segments, self.capacity) / 2

    def plus(self, on_scope: Spectrum) -> Spectrum:
        if self.emptied is None:
            return on_scope
        return Spectrum(
            on_scope.edges,
            self.emptied.counts + on_scope.counts,
            unit=on_scope.unit,
            underflow=self.emptied.underflow + on_scope.underflow,
            overflow=self.emptied.overflow + on_scope.overflow,
        )

    def so_far(self) -> Spectrum:
        """The spectrum while the scope's histogram is empty, and may have no axis to read."""
        edges = np.linspace(self.axis.low, self.axis.high, self.axis.bins + 1)
        return self.emptied or Spectrum(edges, np.zeros(self.axis.bins), unit="nVs")


class WaveProHistograms(WavePro):
    def __init__(self, link: Link, triggering: Triggering) -> None:
        super().__init__(link, triggering)
        self._fills: dict[int, _Fill] = {}
        self._mode = STOPPED
        self._looks_for_clearing = 0  # Above 0 while a run waits for empty histograms.
        self._histogram_divisions = float(DIVISIONS)
        self.sequence_mode_works = True
        """False once a batch has given a single area. Runs then take one trigger at a time."""

    def configure(self, capture: Capture) -> None:
        self._fills, self._mode, self._looks_for_clearing = {}, STOPPED, 0
        super().configure(capture)

    def nearest_axis(self, wanted: Axis) -> Axis:
        return SteppedAxis.covering(wanted).in_nvs()

    def start(self, axes: Mapping[int, Axis], events: int) -> int:
        panel = self._panel
        if not axes or not axes.keys() <= panel.inputs.keys():
            raise InputError(f"a run needs some of the channels {list(panel.inputs)}")
        if not 1 <= events <= MAX_EVENTS:
            raise InputError(f"a run takes 1 to {MAX_EVENTS:,} events, not {events:,}")
        segments = self.triggering.batch_for(events) if self.sequence_mode_works else 1
        settings = batch_settings(segments)
        for channel, axis in axes.items():
            settings += axis_settings(channel, self._slot(channel), self._stepped(axis), events)
        self._fills, self._mode, panel.run, panel.in_use = {}, STOPPED, [], list(axes)
        panel.run = self._apply([STOPPED, *settings])[1:]
        for channel, axis in axes.items():
            self._fills[channel] = _Fill(self.nearest_axis(axis), events, self.capacity(channel))
        self._checked_status()
        self._clear_and_run()
        return panel.segments

    def progress(self) -> dict[int, int]:
        self._checked_status()
        if self._looks_for_clearing:
            self._run_once_cleared()
        else:
            self._count()
        fills, running = self._fills.values(), self._mode == _RUNNING
        if running and all(fill.is_short_of(self._panel.segments) for fill in fills):
            self.sequence_mode_works = False
            axes = {channel: fill.axis for channel, fill in self._fills.items()}
            self.start(axes, max(fill.wanted for fill in fills))
        elif running and any(fill.blocked for fill in fills):
            self._empty_and_go_on()
        return {channel: fill.entries for channel, fill in self._fills.items()}

    def read(self, channel: int) -> Spectrum:
        """Checked against the scope's own total."""
        fill = self._fill(channel)
        self._checked_status()
        if not self._looks_for_clearing:
            self._count()
        if not fill.on_scope:
            return fill.so_far()
        for _ in range(_READ_ATTEMPTS):  # A batch may arrive between the bins and their total.
            spectrum, total = read_histogram(self._scope, self._slot(channel))
            if spectrum.counts.sum() == total:
                self._note_entries(channel, round(spectrum.events))
                self._note_span(channel, spectrum)
                return self._joined(fill, spectrum)
        problem = f"the bins of C{channel} add up to {spectrum.counts.sum():,.0f}, not {total:,}"
        raise ReplyError(self._link.name, problem, REPORT_ADVICE)

    def peek(self, channel: int) -> Spectrum:
        fill = self._fill(channel)
        if not fill.on_scope:
            return fill.so_far()
        return self._joined(fill, read_histogram(self._scope, self._slot(channel))[0])

    def stop(self) -> None:
        self._mode = STOPPED
        super().stop()

    def capacity(self, channel: int) -> int:
        """The most entries that the scope takes in this run before it must be emptied."""
        return int(self._panel.taken(f"C{channel}.histogram.capacity"))

    def trace(self, channel: int) -> bytes:
        """The histogram as the scope would save it in a .trc file, for comparison with `read`."""
        self._fill(channel)
        return self._scope.trace(f"F{self._slot(channel)}")

    def _input_settings(self, tube: Input, timebase: Timebase, slot: int) -> list[Setting]:
        return super()._input_settings(tube, timebase, slot) + area_settings(tube, timebase, slot)

    def _prepare_readout(self) -> list[Setting]:
        """Labs' scripts say MeasureMode, and the reference of 2010 says MeasureSet."""
        try:
            return self._apply(measure_settings("MeasureMode"))
        except ScriptError:
            return self._apply(measure_settings("MeasureSet"))

    def _trigger_mode(self) -> list[Setting]:
        return [self._mode]

    def _slot(self, channel: int) -> int:
        """The number of the parameter and the math function that serve `channel`."""
        return list(self._panel.inputs).index(channel) + 1

    def _fill(self, channel: int) -> _Fill:
        if channel not in self._fills:
            raise InputError(f"C{channel} is not part of the run")
        return self._fills[channel]

    def _stepped(self, wanted: Axis) -> SteppedAxis:
        """No manual says that a histogram is ten divisions wide, so the last one read decides."""
        axis = SteppedAxis.covering(wanted)
        scale = axis.pvs_per_division * DIVISIONS / self._histogram_divisions
        return replace(axis, pvs_per_division=round(step_at_least(max(scale, 1))))

    def _note_span(self, channel: int, spectrum: Spectrum) -> None:
        span_vs = float(spectrum.edges[-1] - spectrum.edges[0]) * 1e-9
        divisions = span_vs / self._panel.taken(f"C{channel}.histogram.vs_per_division")
        self._histogram_divisions = max(round(divisions, 1), 1)

    def _joined(self, fill: _Fill, on_scope: Spectrum) -> Spectrum:
        if fill.emptied and not np.array_equal(fill.emptied.edges, on_scope.edges):
            raise SettingError(self._link.name, "the histogram's axis moved", CHANGED_ADVICE)
        return fill.plus(on_scope)

    def _clear_and_run(self) -> None:
        self._scope.wait_until_idle(first=["app.ClearSweeps"])
        self._looks_for_clearing = 0
        self._run_once_cleared()

    def _run_once_cleared(self) -> None:
        self._looks_for_clearing += 1
        if not any(self._entries(may_be_empty=True)):
            self._apply([_RUNNING])
            self._mode, self._looks_for_clearing = _RUNNING, 0
        elif self._looks_for_clearing >= _MOST_LOOKS_FOR_CLEARING:
            raise SettingError(self._link.name, "its histograms did not clear", REPORT_ADVICE)

    def _empty_and_go_on(self) -> None:
        self.stop()
        self.verify()
        spectra = {channel: self.read(channel) for channel in self._fills}
        for channel, fill in self._fills.items():
            fill.emptied, fill.on_scope = spectra[channel], 0
        self._clear_and_run()

    def _entries(self, *, may_be_empty: bool) -> list[int]:
        if not self._fills:
            raise InputError("no run has been started")
        slots = [self._slot(channel) for channel in self._fills]
        return read_entries(self._scope, slots, may_be_empty=may_be_empty)

    def _count(self) -> None:
        counts = self._entries(may_be_empty=not all(each.on_scope for each in self._fills.values()))
        for channel, entries in zip(self._fills, counts, strict=True):
            self._note_entries(channel, entries)

    def _note_entries(self, channel: int, entries: int) -> None:
        fill = self._fills[channel]
        # A full histogram may be a moving window, whose count can waver.
        if entries < min(fill.on_scope, fill.capacity):
            problem = f"the histogram of C{channel} was cleared: {fill.on_scope:,} entries fell to "
            raise SettingError(self._link.name, f"{problem}{entries:,}", CHANGED_ADVICE)
        fill.on_scope = entries
