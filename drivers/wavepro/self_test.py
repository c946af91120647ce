"""Tries on a real scope what the manuals leave open about its histograms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.trc import decode_histogram
from pmtbench.calib.spectrum import Spectrum
from pmtbench.drivers.errors import InstrumentError
from pmtbench.drivers.findings import DarkBench, DarkPeak, Finding
from pmtbench.drivers.roles import Axis
from pmtbench.drivers.wavepro.histograms import WaveProHistograms

_SEQUENCE = "sequence mode"
# The limit is five times the scatter between the widths of two counts of that many events. A gate
# that is ignored gives 1.4.
_PEDESTAL_EVENTS, _WIDTH_RATIO_LIMIT = 1500, 1.3
_SEQUENCE_ADVICE = 'Set bench.scope.readout = "waveforms", or max_segments = 1, which is slow.'
_LARGEST_SAMPLE = 32_767  # Of a trace, which holds 16-bit words.
_TALL_EVENTS = 40_000  # Enough for one bin to pass that.
_PATIENCE_S, _POLL_S = 60, 1  # Someone is waiting, so a bench that fills slower skips the test.
_FILES_ADVICE = "Scans do not use traces. For `pmtbench fit`, save histograms as text, not as .trc."


class SelfTestingWavePro(WaveProHistograms):
    def self_test(self, bench: DarkBench) -> Iterator[Finding]:
        single, rate = self._pedestal_in_batches_of(1, bench)
        yield self._sequence_mode(bench, single, rate)
        channel = bench.capture.inputs[0].channel
        bin_width = 50 * single.width  # The whole pedestal then falls in one bin.
        axis = Axis(single.centre - 9.5 * bin_width, single.centre + 10.5 * bin_width, 20)
        self.start({channel: axis}, bench.longest_run)
        self.stop()
        capacity = self.capacity(channel)
        yield _capacity(capacity, bench.longest_run)
        yield from self._tall_bin(bench, channel, axis, with_trace=capacity >= _TALL_EVENTS)

    def _pedestal_in_batches_of(self, segments: int, bench: DarkBench) -> tuple[DarkPeak, float]:
        """With the entries per second."""
        configured = self.triggering
        self.triggering = replace(configured, max_segments=segments)
        try:
            self.configure(bench.capture)
            started = bench.monotonic()
            pedestal = bench.measure_pedestal(_PEDESTAL_EVENTS)
            return pedestal, pedestal.events / (bench.monotonic() - started)
        finally:
            self.triggering = configured

    def _sequence_mode(self, bench: DarkBench, single: DarkPeak, single_rate: float) -> Finding:
        singly = f"at least {single_rate:.0f} entries/s one trigger at a time"
        if self.triggering.max_segments == 1:
            return Finding(_SEQUENCE, "skipped", f"it is turned off; {singly}")
        batched, rate = self._pedestal_in_batches_of(self.triggering.max_segments, bench)
        if not self.sequence_mode_works:
            found = f"a whole batch gives only one area; {singly}"
            return Finding(_SEQUENCE, "warning", found, _SEQUENCE_ADVICE)
        narrower, wider = sorted((single.width, batched.width))
        if abs(single.centre - batched.centre) < wider < _WIDTH_RATIO_LIMIT * narrower:
            found = f"the gate acts on each segment; {singly}, and {rate:.0f} in batches"
            return Finding(_SEQUENCE, "ok", found)
        found = f"the pedestal is {batched} in batches but {single} one trigger at a time"
        return Finding(_SEQUENCE, "failed", found, _SEQUENCE_ADVICE)

    def _tall_bin(
        self, bench: DarkBench, channel: int, axis: Axis, *, with_trace: bool
    ) -> Iterator[Finding]:
        too_slow = f"no bin can pass {_LARGEST_SAMPLE:,} in {_PATIENCE_S} s"
        if bench.fastest_rate_hz * _PATIENCE_S < _TALL_EVENTS:
            yield Finding("tall bin", "skipped", f"{too_slow} at {bench.fastest_rate_hz:g} Hz")
            return
        when_full = self._fill_quickly(bench, {channel: axis})
        spectrum = self.read(channel)
        tallest = int(spectrum.counts.max())
        if tallest <= _LARGEST_SAMPLE:
            yield Finding("tall bin", "skipped", f"{too_slow}; the tallest is {tallest:,}")
            return
        found = f"{tallest:,} entries in one bin add up to the total{when_full}"
        yield Finding("tall bin", "ok", found)
        if with_trace and (flaw := self._flaw_of_trace(channel, spectrum)):
            yield Finding("trace", "warning", flaw, _FILES_ADVICE)
        elif with_trace:
            yield Finding("trace", "ok", "it has the histogram's counts and axis")

    def _fill_quickly(self, bench: DarkBench, axes: dict[int, Axis]) -> str:
        """Returns what the count does once it is complete."""
        bench.trigger_fast()
        batch = self.start(axes, _TALL_EVENTS)
        started = bench.monotonic()
        entries, elapsed_s = 0, 0.0
        while entries < _TALL_EVENTS and elapsed_s < _PATIENCE_S:
            bench.wait(_POLL_S)
            entries, elapsed_s = min(self.progress().values()), bench.monotonic() - started
        when_full = ""
        if entries >= _TALL_EVENTS:
            bench.wait(_POLL_S + 2 * elapsed_s * batch / entries)
            does = "goes past" if min(self.progress().values()) > _TALL_EVENTS else "stays at"
            when_full = f"; the count {does} the {_TALL_EVENTS:,} asked"
        self.stop()
        return when_full

    def _flaw_of_trace(self, channel: int, spectrum: Spectrum) -> str | None:
        try:
            traced = decode_histogram(self.trace(channel)).scaled(-1e9, "nVs")
        except (InputError, InstrumentError) as error:
            return f"it cannot be read: {error}"
        # A trace keeps a tall bin only by scaling all of them, which rounds the counts.
        rounding = spectrum.counts.max() / (_LARGEST_SAMPLE / 4)
        same_size = traced.counts.size == spectrum.counts.size
        if not same_size or not np.allclose(traced.counts, spectrum.counts, rtol=0, atol=rounding):
            return "its counts differ from the histogram's"
        shift = np.abs(traced.edges - spectrum.edges).max() / np.diff(spectrum.edges).mean()
        return f"its axis is {shift:.1f} bins off" if shift > 0.1 else None


def _capacity(capacity: int, wanted: int) -> Finding:
    if capacity >= wanted:
        return Finding("histogram", "ok", f"it takes {wanted:,} entries")
    advice = "Longer runs are read and cleared in parts, which costs time. A math option helps."
    return Finding("histogram", "warning", f"it takes {capacity:,} entries, not {wanted:,}", advice)
