"""How much a histogram holds, what it does when full, and whether a tall bin survives."""

from dataclasses import replace

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.trc import read_trc
from pmtbench.calib.spectrum import Spectrum
from pmtbench.drivers.errors import InstrumentError
from pmtbench.drivers.wavepro import Axis
from pmtbench.service.acquisition.instruments import pulse_setup, scope_setup
from pmtbench.service.acquisition.ranging import Pedestal
from pmtbench.service.checkup.findings import Report
from pmtbench.service.checkup.trial import Trial

CHECK = "histogram"

_USUAL_EVENTS = 250_000
_TALL_EVENTS = 40_000
_LARGEST_SAMPLE = 32_767
_FAST_RATE_HZ, _FAST_DUTY_CYCLE = 20_000, 0.01
_PATIENCE_S, _POLL_S = 60, 1
_FILES_ADVICE = "Scans do not use traces. For `pmtbench fit`, save histograms as text, not as .trc."


def check_histogram(trial: Trial, pedestals: dict[int, Pedestal], report: Report) -> None:
    channel, pedestal = next(iter(pedestals.items()))
    bin_width = 50 * pedestal.width
    axis = Axis.covering(pedestal.centre - 9.5 * bin_width, pedestal.centre + 10.5 * bin_width, 20)
    trial.scope.configure(scope_setup(trial.bench, trial.config.tubes))
    capacity = _check_capacity(trial, {channel: axis}, report)
    when_full = _fill_quickly(trial, {channel: axis})
    spectrum = trial.scope.read(channel)
    tallest = int(spectrum.counts.max())
    if tallest <= _LARGEST_SAMPLE:
        message = (
            f"no bin passed {_LARGEST_SAMPLE:,} in {_PATIENCE_S} s; the tallest is {tallest:,}"
        )
        report.add("tall bin", "skipped", message)
        return
    report.add("tall bin", "ok", f"{tallest:,} entries in one bin add up to the total{when_full}")
    if capacity >= _TALL_EVENTS:
        _check_trace(trial, channel, spectrum, report)


def _check_capacity(trial: Trial, axes: dict[int, Axis], report: Report) -> int:
    wanted = max([_USUAL_EVENTS, *(plan.led_events for plan in trial.config.plans.values())])
    trial.scope.start(axes, wanted)
    trial.scope.stop()
    capacity = int(trial.scope.verify()[f"C{min(axes)}.histogram.capacity"])
    if capacity >= wanted:
        report.add(CHECK, "ok", f"it takes {wanted:,} entries")
    else:
        advice = "Longer runs are read and cleared in parts, which costs time. A math option helps."
        report.add(CHECK, "warning", f"it takes {capacity:,} entries, not {wanted:,}", advice)
    return capacity


def _fill_quickly(trial: Trial, axes: dict[int, Axis]) -> str:
    """Trigger fast, with the LED off. Returns what the count does once it is complete."""
    pulses = pulse_setup(trial.bench)
    fast = min(_FAST_RATE_HZ, round(_FAST_DUTY_CYCLE / pulses.width_s))
    trial.generator.configure(replace(pulses, rate_hz=max(fast, pulses.rate_hz)))
    trial.generator.start(None)
    batch = trial.scope.start(axes, _TALL_EVENTS)
    started = trial.clock.monotonic()
    entries, elapsed_s = 0, 0.0
    while entries < _TALL_EVENTS and elapsed_s < _PATIENCE_S:
        trial.wait(_POLL_S)
        entries, elapsed_s = min(trial.scope.progress().values()), trial.clock.monotonic() - started
    when_full = ""
    if entries >= _TALL_EVENTS:
        trial.wait(_POLL_S + 2 * elapsed_s * batch / entries)
        rises = min(trial.scope.progress().values()) > _TALL_EVENTS
        when_full = f"; the count {'goes past' if rises else 'stays at'} the {_TALL_EVENTS:,} asked"
    trial.scope.stop()
    return when_full


def _check_trace(trial: Trial, channel: int, spectrum: Spectrum, report: Report) -> None:
    try:
        traced = read_trc(trial.scope.trace(channel), None).spectrum.scaled(-1e9, "nVs")
    except (InputError, InstrumentError) as error:
        report.add("trace", "warning", f"it cannot be read: {error}", _FILES_ADVICE)
        return
    # A trace keeps a tall bin only by scaling all of them, which rounds the counts.
    rounding = spectrum.counts.max() / (_LARGEST_SAMPLE / 4)
    same_size = traced.counts.size == spectrum.counts.size
    if not same_size or not np.allclose(traced.counts, spectrum.counts, rtol=0, atol=rounding):
        report.add("trace", "warning", "its counts differ from the histogram's", _FILES_ADVICE)
        return
    shift = np.abs(traced.edges - spectrum.edges).max() / np.diff(spectrum.edges).mean()
    if shift > 0.1:
        report.add("trace", "warning", f"its axis is {shift:.1f} bins off", _FILES_ADVICE)
    else:
        report.add("trace", "ok", "it has the histogram's counts and axis")
