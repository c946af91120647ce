"""Makes a histogram digitiser of any waveform digitiser, by integrating on this computer."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.waveforms import NS, Gate, Waveforms
from pmtbench.drivers.errors import ReplyError
from pmtbench.drivers.roles import Axis, Capture, ReadBack, WaveformDigitiser
from pmtbench.service.acquisition.equipment.input_range import better_range
from pmtbench.service.acquisition.equipment.pulse_summary import (
    PulseSummary,
    PulseTally,
    baselines_before,
    resolution_of,
)

# Of the gate's length. A baseline this short already makes white noise 1.7 times as wide.
_SHORTEST_BASELINE = 0.5
# Three tubes at 500 Hz then keep a link of 20 million samples a second busy 4 % of the time.
_USUAL_POINTS = 500
# If this share of events begin at a limit of the converter, the baseline is out of range. Stray
# pulses put far fewer there.
_RAILED = 0.05


class WaveformReadout:
    """Subtracts each event's own baseline, so a drift of the input does not reach the charges."""

    def __init__(self, digitiser: WaveformDigitiser) -> None:
        self._digitiser = digitiser
        self._gates: dict[int, Gate] = {}
        self._fills: dict[int, _Fill] = {}
        self._ranges: dict[int, tuple[float, float]] = {}
        self._fitted_ranges: dict[int, tuple[float, float]] = {}
        self.last_batch: Mapping[int, Waveforms] = {}
        self._wanted = 0
        self._armed = False
        self._dither = np.random.default_rng(0)

    def identify(self) -> str:
        return self._digitiser.identify()

    def configure(self, capture: Capture) -> None:
        self._armed, self._fills = False, {}
        self._gates = {
            each.channel: (each.gate_s[0] / NS, each.gate_s[1] / NS) for each in capture.inputs
        }
        self._ranges = {each.channel: each.range_volts for each in capture.inputs}
        self._ranges |= self._fitted_ranges
        inputs = (replace(each, range_volts=self._ranges[each.channel]) for each in capture.inputs)
        self.last_batch = {}
        self._digitiser.configure(with_baseline(replace(capture, inputs=tuple(inputs))))

    def fit_ranges(self) -> bool:
        """Whether other ranges suit the last batch better. Until `close`, `configure` uses them."""
        better = {
            channel: fitted
            for channel, block in self.last_batch.items()
            if (fitted := better_range(block, self._ranges[channel]))
        }
        self._fitted_ranges |= better
        return bool(better)

    def calibrate(self) -> None:
        self._digitiser.calibrate()

    def nearest_axis(self, wanted: Axis) -> Axis:
        return wanted

    def start(self, axes: Mapping[int, Axis], events: int) -> int:
        self._fills = {channel: _Fill(axis, self._gates[channel]) for channel, axis in axes.items()}
        self._wanted = events
        return self._arm(events)

    def progress(self) -> dict[int, int]:
        if self._armed and (batch := self._digitiser.fetch()) is not None:
            self._armed = False
            for channel in self._fills:
                self._add(channel, batch.get(channel))
            self.last_batch = {channel: batch[channel] for channel in self._fills}
            taken = min(fill.pulses.events for fill in self._fills.values())
            if taken < self._wanted:
                self._arm(self._wanted - taken)
        return {channel: fill.pulses.events for channel, fill in self._fills.items()}

    def peek(self, channel: int) -> Spectrum:
        return self.read(channel)

    def read(self, channel: int) -> Spectrum:
        return self._fills[channel].spectrum()

    def pulse_summary(self, channel: int) -> PulseSummary | None:
        """Of the latest run, if it took any waveforms."""
        fill = self._fills.get(channel)
        return fill.pulses.summary() if fill and fill.pulses.events else None

    def stop(self) -> None:
        self._armed = False
        self._digitiser.stop()

    def verify(self) -> ReadBack:
        gates: ReadBack = {
            f"C{channel}.gate_{edge}_ns": round(time, 6)
            for channel, gate in self._gates.items()
            for edge, time in zip(("start", "stop"), gate, strict=True)
        }
        return {**self._digitiser.verify(), "readout": "waveforms", **gates}

    def close(self) -> None:
        self._fitted_ranges, self.last_batch = {}, {}
        self._digitiser.close()

    def _arm(self, events: int) -> int:
        batch = self._digitiser.arm(events)
        self._armed = True
        return batch

    def _add(self, channel: int, block: Waveforms | None) -> None:
        if block is None or not len(block) or block.area_unit != "Vs":
            raise _unusable(channel, "there are none, or they lack sample_ns or volts_per_step")
        try:
            self._fills[channel].add(block, self._dither)
        except InputError as error:
            raise _unusable(channel, str(error)) from None


def with_baseline(capture: Capture) -> Capture:
    """`capture` with room for a baseline before each gate, and with a time between samples."""
    gates = [each.gate_s for each in capture.inputs]
    left, right = capture.window_s
    start = min(left, *(begin - _SHORTEST_BASELINE * (end - begin) for begin, end in gates))
    stop = max(right - (left - start), *(end for _, end in gates))
    sample_s = capture.sample_s or (stop - start) / _USUAL_POINTS
    return replace(capture, window_s=(start, stop), sample_s=sample_s)


class _Fill:
    """One channel's share of a run."""

    def __init__(self, axis: Axis, gate_ns: Gate) -> None:
        self._gate_ns = gate_ns
        self._edges = np.linspace(axis.low, axis.high, axis.bins + 1)
        self._counts = np.zeros(axis.bins + 2)  # With the underflow first and the overflow last.
        self.pulses = PulseTally(gate_ns)

    def add(self, block: Waveforms, dither: np.random.Generator) -> None:
        baselines = baselines_before(block, self._gate_ns)
        quiet = block.samples[:, :1]
        if (
            block.limits
            and np.mean((quiet <= block.limits[0]) | (quiet >= block.limits[1])) > _RAILED
        ):
            raise InputError("the baseline lies at the end of the input's range")
        areas = block.areas(self._gate_ns, baselines)
        if not np.isfinite(areas).all():
            raise InputError("some samples are not finite numbers")
        # Sums of whole steps lie on a lattice, which would show in the bins as a comb. Spreading
        # each towards its neighbours adds a sixth of a step squared, far below a gate's noise.
        step = resolution_of(block) * block.area_per_step
        areas += step * dither.triangular(-1, 0, 1, len(block))
        bins = np.searchsorted(self._edges, -areas / NS, side="right")
        self._counts += np.bincount(bins, minlength=self._counts.size)
        self.pulses.add(block)

    def spectrum(self) -> Spectrum:
        under, inside, over = self._counts[0], self._counts[1:-1], self._counts[-1]
        return Spectrum(self._edges, inside, unit="nVs", underflow=under, overflow=over)


def _unusable(channel: int, cause: str) -> ReplyError:
    problem = f"the waveforms of channel {channel} cannot be integrated: {cause}"
    return ReplyError("scope", problem, "Check the tube's gate and offset_volts.")
