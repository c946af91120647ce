"""A figure of what the pulse finder saw."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pmtbench.calib.notation import measured
from pmtbench.calib.pulses.analysis import PulseAnalysis
from pmtbench.calib.pulses.photoelectron import Photoelectron
from pmtbench.calib.pulses.results import PulseFigures
from pmtbench.calib.pulses.survey import PulseSurvey
from pmtbench.calib.result import OK

_RECORDS_SHOWN = 5
_LONGEST_SHOWN = 20_000  # Samples. More would hide the pulses in a band of noise.
_ACCENT = "#d55e00"


def pulse_figure(analysis: PulseAnalysis, title: str) -> Figure:
    """Some records, the mean single pulse, the pulse heights and the pulses' times."""
    figure = Figure(figsize=(9, 6), layout="constrained")
    figure.suptitle(title, parse_math=False, wrap=True)
    if (seen := analysis.survey) is None or analysis.threshold is None:
        figure.text(0.5, 0.5, "No pulse stands clear of the noise.", ha="center")
        return figure
    records, shape, heights, times = figure.subplots(2, 2).flat
    scale, unit = (1e3, "mV") if seen.examples.volts_per_step else (1.0, "ADC")
    threshold = scale * analysis.threshold.height
    _draw_records(records, seen, scale, analysis.threshold.height)
    records.set(title="Records, with the pulses found", xlabel="Time (ns)", ylabel=unit)
    shape.set(title="Mean single pulse", xlabel="Time (ns)", ylabel=unit)
    pulses, tallest = seen.pulses, float(np.quantile(seen.pulses.height, 0.99))
    if analysis.photoelectron:
        _draw_shape(shape, analysis.photoelectron, analysis.figures, scale)
        pulses, tallest = analysis.photoelectron.pulses, 3 * analysis.photoelectron.height
    heights.hist(scale * pulses.height, 60, range=(0, scale * tallest), histtype="step")
    heights.axvline(threshold, color=_ACCENT, linestyle="--", label="threshold")
    heights.set(title="Pulse heights", xlabel=f"Height ({unit})", ylabel="Pulses")
    heights.legend(frameon=False)
    _draw_times(times, seen, analysis.figures)
    return figure


def _draw_records(axes: Axes, seen: PulseSurvey, scale: float, threshold: float) -> None:
    examples, pulses = seen.examples, seen.pulses[seen.pulses.height >= threshold]
    counts = np.bincount(seen.strays.event, minlength=len(examples))[: len(examples)]
    has_pulse = np.isin(np.arange(len(examples)), pulses.event)
    telling = np.lexsort((~has_pulse, counts == 0))[:_RECORDS_SHOWN]
    size = scale * seen.finder.polarity * (examples.volts_per_step or 1)
    for event in telling:
        own = pulses[pulses.event == event]
        centre = (own.peak_ns[0] - examples.start_ns) / examples.step if len(own) else 0
        first = int(max(min(centre - _LONGEST_SHOWN / 2, examples.points - _LONGEST_SHOWN), 0))
        samples = examples.samples[event, first : first + _LONGEST_SHOWN]
        times = examples.start_ns + examples.step * (first + np.arange(samples.size))
        (line,) = axes.plot(times, size * (samples - np.median(samples)), linewidth=0.6)
        own = own[own.between(times[0], times[-1])]
        axes.plot(own.peak_ns, scale * own.height, "v", color=line.get_color(), markersize=4)
    axes.axhline(scale * threshold, color=_ACCENT, linestyle="--", linewidth=0.8)
    if len(seen.strays) and seen.flash:  # A bright flash would dwarf the single pulses.
        top = 4 * scale * float(np.median(seen.strays.height))
        axes.set_ylim(-top / 8, min(top, axes.get_ylim()[1]))


def _draw_shape(
    axes: Axes, photoelectron: Photoelectron, figures: PulseFigures, scale: float
) -> None:
    times, mean = photoelectron.mean_pulse()
    axes.plot(times, scale * mean)
    named = {"rise": figures.rise_ns, "fall": figures.fall_ns, "width": figures.width_ns}
    lines = [
        f"{name} {measured(each.value, each.error, 'ns')}"
        + ("" if each.status == OK else f" ({each.status})")
        for name, each in named.items()
        if each and each.value is not None
    ]
    axes.text(0.97, 0.95, "\n".join(lines), ha="right", va="top", transform=axes.transAxes)


def _draw_times(axes: Axes, seen: PulseSurvey, figures: PulseFigures) -> None:
    after = figures.afterpulses_per_pe
    if after and after.value is not None:
        edges = np.asarray(after.details["delay_edges_ns"]) / 1e3
        axes.stairs(after.details["delay_counts"], edges)
        axes.set(title="Afterpulses and dark pulses", xlabel="Delay after the flash (µs)")
    elif figures.time_spread_ns:
        arrivals = seen.edges(seen.in_flash).arrival
        axes.hist(arrivals[np.isfinite(arrivals)], 60, histtype="step")
        axes.set(title="Arrival times, light included", xlabel="Time (ns)")
    else:
        axes.hist(seen.pulses.peak_ns, 60, histtype="step", log=seen.flash is not None)
        axes.set(title="Times of the pulses", xlabel="Time in the record (ns)")
    axes.set_ylabel("Pulses")
