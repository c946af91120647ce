"""The LeCroy WavePro: it integrates each tube's pulse in a gate and histograms the areas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.spectrum import Spectrum
from pmtbench.drivers.errors import InstrumentError, OverloadError, ReplyError, SettingError
from pmtbench.drivers.link import REPORT_ADVICE, Link
from pmtbench.drivers.settings import (
    ANY,
    CHANGED_ADVICE,
    REFUSED_ADVICE,
    ReadBack,
    Setting,
    require,
)
from pmtbench.drivers.wavepro_histogram import add, read_entries, read_histogram
from pmtbench.drivers.wavepro_setup import (
    MAX_EVENTS,
    Axis,
    ChannelSetup,
    ScopeSetup,
    axis_settings,
    batch_settings,
    channel_settings,
    common_settings,
    trigger_mode,
)
from pmtbench.drivers.xstream import XStream, assignment

__all__ = ["Axis", "ChannelSetup", "Oscilloscope", "ScopeSetup"]

_POWER_ON = 128
_TRIGGER_OR_TIMEBASE_FAULT = 4096 | 8192
_READ_ATTEMPTS = 3
_STOPPED, _RUNNING = trigger_mode("Stopped"), trigger_mode("Normal")
_SAMPLE_RATE = Setting("samples_per_s", "Acquisition.Horizontal.SamplingRate", 0.0, ANY)


@dataclass
class _Fill:
    """One channel's share of a run. A scope that holds too few entries is emptied on the way."""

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

    def plus(self, on_scope: Spectrum) -> Spectrum:
        return add(self.emptied, on_scope) if self.emptied else on_scope

    def so_far(self) -> Spectrum:
        """The spectrum while the scope's histogram is empty, and may have no axis to read."""
        edges = np.linspace(self.axis.low, self.axis.high, self.axis.bins + 1)
        return self.emptied or Spectrum(edges, np.zeros(self.axis.bins), unit="nVs")


@dataclass
class _State:
    """What the scope was last told."""

    setup: ScopeSetup
    common: list[Setting]
    channels: dict[int, list[Setting]]
    run: list[Setting] = field(default_factory=list)
    fills: dict[int, _Fill] = field(default_factory=dict)
    mode: Setting = _STOPPED

    def slot(self, channel: int) -> int:
        return list(self.channels).index(channel) + 1

    @property
    def in_use(self) -> list[int]:
        return list(self.fills or self.channels)

    def expected(self) -> list[Setting]:
        inputs = [setting for channel in self.in_use for setting in self.channels[channel]]
        return [self.mode, *self.common, *inputs, *self.run, _SAMPLE_RATE]


class Oscilloscope:
    """Channels are the scope's inputs, 1 to 4. Charges are positive, in nVs."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._scope = XStream(link)
        self._configured: _State | None = None

    def identify(self) -> str:
        return self._scope.identify()

    def configure(self, setup: ScopeSetup) -> None:
        """Set up from a reset, so that nothing left on the panel can shape the data."""
        self._configured = None
        self.identify()
        self._scope.reset()
        self._scope.status()
        self._apply([_STOPPED])
        common = self._apply(common_settings(setup))
        channels = {
            each.channel: self._apply(channel_settings(setup, each, slot))
            for slot, each in enumerate(setup.channels, start=1)
        }
        self._configured = _State(setup, common, channels)
        self.verify()

    def start(self, axes: Mapping[int, Axis], events: int) -> int:
        """Begin to fill empty histograms. Returns the batch size, by which the counts will rise."""
        state = self._state
        if not axes or not axes.keys() <= state.channels.keys():
            raise InputError(f"a run needs some of the channels {list(state.channels)}")
        if not 1 <= events <= MAX_EVENTS:
            raise InputError(f"a run takes 1 to {MAX_EVENTS:,} events, not {events:,}")
        settings = batch_settings(state.setup.segments_for(events))
        for channel, axis in axes.items():
            settings += axis_settings(channel, state.slot(channel), axis, events)
        state.fills, state.run, state.mode = {}, [], _STOPPED
        state.run = self._apply([_STOPPED, *settings])[1:]
        taken = {setting.name: setting.value for setting in state.run}
        state.fills = {
            channel: _Fill(axis, events, int(taken[f"C{channel}.histogram.capacity"]))
            for channel, axis in axes.items()
        }
        self._check_status()
        self._clear_and_run()
        return int(taken.get("segments", 1))

    def progress(self) -> dict[int, int]:
        """Entries so far, those outside the axis included. Poll it: it keeps long runs going."""
        state = self._state
        self._check_status()
        self._count()
        if state.mode == _RUNNING and any(fill.blocked for fill in state.fills.values()):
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
            self._configured.mode = _STOPPED
        self._apply([_STOPPED])

    def verify(self) -> ReadBack:
        """The settings as read back, in one exchange, if none has changed."""
        settings = self._state.expected()
        found = self._scope.exchange(settings)
        require(self._link.name, settings, found, CHANGED_ADVICE)
        return found

    def close(self) -> None:
        self._link.close()

    @property
    def _state(self) -> _State:
        if self._configured is None:
            raise SettingError(self._link.name, "it is not set up", "Configure it first.")
        return self._configured

    def _fill(self, channel: int) -> _Fill:
        if channel not in self._state.fills:
            raise InputError(f"C{channel} is not part of the run")
        return self._state.fills[channel]

    def _joined(self, fill: _Fill, on_scope: Spectrum) -> Spectrum:
        if fill.emptied and not np.array_equal(fill.emptied.edges, on_scope.edges):
            raise SettingError(self._link.name, "the histogram's axis moved", CHANGED_ADVICE)
        return fill.plus(on_scope)

    def _apply(self, settings: Sequence[Setting], first: Sequence[str] = ()) -> list[Setting]:
        """Make settings, and return them as the scope took them, to be held to exactly."""
        found = self._scope.exchange(settings, [*first, *map(assignment, settings)])
        require(self._link.name, settings, found, REFUSED_ADVICE)
        return [replace(each, value=found[each.name], tolerance=0.0) for each in settings]

    def _clear_and_run(self) -> None:
        self._apply([_RUNNING], first=["app.ClearSweeps"])
        self._state.mode = _RUNNING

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
        slots = [self._state.slot(channel) for channel in fills]
        empty = not all(fill.on_scope for fill in fills.values())
        counts = read_entries(self._scope, slots, may_be_empty=empty)
        for channel, entries in zip(fills, counts, strict=True):
            self._note_entries(channel, entries)

    def _note_entries(self, channel: int, entries: int) -> None:
        fill = self._state.fills[channel]
        if entries < fill.on_scope:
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
