"""The LeCroy WavePro: it integrates each tube's pulse in a gate and histograms the areas."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.spectrum import Spectrum
from pmtbench.drivers.errors import InstrumentError, OverloadError, ReplyError, SettingError
from pmtbench.drivers.link import REPORT_ADVICE, Link
from pmtbench.drivers.settings import (
    CHANGED_ADVICE,
    REFUSED_ADVICE,
    ReadBack,
    Setting,
    require,
)
from pmtbench.drivers.wavepro_histogram import clear, read_entries, read_histogram
from pmtbench.drivers.wavepro_setup import (
    DIVISIONS,
    MAX_EVENTS,
    Axis,
    ChannelSetup,
    ScopeSetup,
    axis_settings,
    batch_settings,
    channel_settings,
    common_settings,
    step_at_least,
)
from pmtbench.drivers.wavepro_state import RUNNING, STOPPED, Fill, ScopeState
from pmtbench.drivers.xstream import XStream, assignment

__all__ = ["Axis", "ChannelSetup", "Oscilloscope", "ScopeSetup"]

_POWER_ON = 128
_TRIGGER_OR_TIMEBASE_FAULT = 4096 | 8192
_READ_ATTEMPTS = 3


class Oscilloscope:
    """Channels are the scope's inputs, 1 to 4. Charges are positive, in nVs."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._scope = XStream(link)
        self._configured: ScopeState | None = None
        self._histogram_divisions = float(DIVISIONS)
        self.sequence_mode_works = True
        """False once a batch has given a single area. Runs then take one trigger at a time."""

    def identify(self) -> str:
        return self._scope.identify()

    def configure(self, setup: ScopeSetup) -> None:
        """Set up from a reset, so that nothing left on the panel can shape the data."""
        self._configured = None
        self.identify()
        self._scope.reset()
        self._scope.status()
        self._apply([STOPPED])
        common = self._apply(common_settings(setup))
        channels = {
            each.channel: self._apply(channel_settings(setup, each, slot))
            for slot, each in enumerate(setup.channels, start=1)
        }
        self._configured = ScopeState(setup, common, channels)
        self.verify()

    def start(self, axes: Mapping[int, Axis], events: int) -> int:
        """Begin to fill empty histograms. Returns the batch size, by which the counts will rise."""
        state = self._state
        if not axes or not axes.keys() <= state.channels.keys():
            raise InputError(f"a run needs some of the channels {list(state.channels)}")
        if not 1 <= events <= MAX_EVENTS:
            raise InputError(f"a run takes 1 to {MAX_EVENTS:,} events, not {events:,}")
        segments = state.setup.segments_for(events) if self.sequence_mode_works else 1
        settings = batch_settings(segments)
        for channel, axis in axes.items():
            settings += axis_settings(channel, state.slot(channel), self._rescaled(axis), events)
        state.fills, state.run, state.mode = {}, [], STOPPED
        state.run = self._apply([STOPPED, *settings])[1:]
        state.fills = {
            channel: Fill(axis, events, int(state.taken(f"C{channel}.histogram.capacity")))
            for channel, axis in axes.items()
        }
        self._check_status()
        self._clear_and_run()
        return state.segments

    def progress(self) -> dict[int, int]:
        """Entries so far, those outside the axis included. Poll it: it keeps long runs going."""
        state = self._state
        self._check_status()
        self._count()
        fills = state.fills.values()
        if state.mode == RUNNING and all(fill.is_short_of(state.segments) for fill in fills):
            self.sequence_mode_works = False
            axes = {channel: fill.axis for channel, fill in state.fills.items()}
            self.start(axes, max(fill.wanted for fill in fills))
        elif state.mode == RUNNING and any(fill.blocked for fill in fills):
            self._empty_and_go_on()
        return {channel: fill.entries for channel, fill in state.fills.items()}

    def read(self, channel: int) -> Spectrum:
        """The run's histogram, checked against the scope's own total. Best called after `stop`."""
        fill = self._fill(channel)
        self._check_status()
        self._count()
        if not fill.on_scope:
            return fill.so_far()
        for _ in range(_READ_ATTEMPTS):  # A batch may arrive between the bins and their total.
            spectrum, total = read_histogram(self._scope, self._state.slot(channel))
            if spectrum.counts.sum() == total:
                self._note_entries(channel, round(spectrum.events))
                self._note_span(channel, spectrum)
                return self._joined(fill, spectrum)
        problem = f"the bins of C{channel} add up to {spectrum.counts.sum():,.0f}, not {total:,}"
        raise ReplyError(self._link.name, problem, REPORT_ADVICE)

    def peek(self, channel: int) -> Spectrum:
        """The histogram while it fills, unchecked. Empty until `progress` has seen entries."""
        fill = self._fill(channel)
        if not fill.on_scope:
            return fill.so_far()
        return self._joined(fill, read_histogram(self._scope, self._state.slot(channel))[0])

    def trace(self, channel: int) -> bytes:
        """The histogram as the scope would save it in a .trc file, for comparison with `read`."""
        self._fill(channel)
        return self._scope.trace(f"F{self._state.slot(channel)}")

    def stop(self) -> None:
        if self._configured:
            self._configured.mode = STOPPED
        self._apply([STOPPED])

    def verify(self) -> ReadBack:
        """The settings as read back, in one exchange, if none has changed."""
        settings = self._state.expected()
        found = self._scope.exchange(settings)
        require(self._link.name, settings, found, CHANGED_ADVICE)
        return found

    def close(self) -> None:
        self._link.close()

    @property
    def _state(self) -> ScopeState:
        if self._configured is None:
            raise SettingError(self._link.name, "it is not set up", "Configure it first.")
        return self._configured

    def _fill(self, channel: int) -> Fill:
        if channel not in self._state.fills:
            raise InputError(f"C{channel} is not part of the run")
        return self._state.fills[channel]

    def _rescaled(self, axis: Axis) -> Axis:
        """No manual says that a histogram is ten divisions wide, so the last one read decides."""
        scale = axis.pvs_per_division * DIVISIONS / self._histogram_divisions
        return replace(axis, pvs_per_division=round(step_at_least(max(scale, 1))))

    def _note_span(self, channel: int, spectrum: Spectrum) -> None:
        span_vs = float(spectrum.edges[-1] - spectrum.edges[0]) * 1e-9
        divisions = span_vs / self._state.taken(f"C{channel}.histogram.vs_per_division")
        self._histogram_divisions = max(round(divisions, 1), 1)

    def _joined(self, fill: Fill, on_scope: Spectrum) -> Spectrum:
        if fill.emptied and not np.array_equal(fill.emptied.edges, on_scope.edges):
            raise SettingError(self._link.name, "the histogram's axis moved", CHANGED_ADVICE)
        return fill.plus(on_scope)

    def _apply(self, settings: Sequence[Setting]) -> list[Setting]:
        """Make settings, and return them as the scope took them, to be held to exactly."""
        found = self._scope.exchange(settings, [assignment(each) for each in settings])
        require(self._link.name, settings, found, REFUSED_ADVICE)
        return [replace(each, value=found[each.name], tolerance=0.0) for each in settings]

    def _clear_and_run(self) -> None:
        if not clear(self._scope, self._state.slots_in_use):
            raise SettingError(self._link.name, "its histograms did not clear", REPORT_ADVICE)
        self._apply([RUNNING])
        self._state.mode = RUNNING

    def _empty_and_go_on(self) -> None:
        self.stop()
        self.verify()
        spectra = {channel: self.read(channel) for channel in self._state.fills}
        for channel, fill in self._state.fills.items():
            fill.emptied, fill.on_scope = spectra[channel], 0
        self._clear_and_run()

    def _count(self) -> None:
        fills = self._state.fills
        if not fills:
            raise InputError("no run has been started")
        empty = not all(fill.on_scope for fill in fills.values())
        counts = read_entries(self._scope, self._state.slots_in_use, may_be_empty=empty)
        for channel, entries in zip(fills, counts, strict=True):
            self._note_entries(channel, entries)

    def _note_entries(self, channel: int, entries: int) -> None:
        fill = self._state.fills[channel]
        # A full histogram may be a moving window, whose count can waver.
        if entries < min(fill.on_scope, fill.capacity):
            problem = f"the histogram of C{channel} was cleared: {fill.on_scope:,} entries fell to "
            raise SettingError(self._link.name, f"{problem}{entries:,}", CHANGED_ADVICE)
        fill.on_scope = entries

    def _check_status(self) -> None:
        events, device = self._scope.status()
        inputs = sorted([*self._state.in_use, self._state.setup.trigger_channel])
        if overloaded := tuple(channel for channel in inputs if device >> (channel - 1) & 1):
            raise OverloadError(self._link.name, overloaded)
        if events & _POWER_ON:
            self._configured = None
            raise SettingError(self._link.name, "it was restarted", "Check its power supply.")
        if device & (_TRIGGER_OR_TIMEBASE_FAULT | sum(128 << channel for channel in inputs)):
            problem = f"it reports a hardware fault (device register {device})"
            raise InstrumentError(self._link.name, problem, "Restart it and run its self-test.")
