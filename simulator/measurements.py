"""The scope's parameters P1 to P8, and the math functions F1 to F4 that histogram them."""

import numpy as np

from pmtbench.calib.spectrum import Floats
from pmtbench.simulator.histogram import Histogram, Statistics
from pmtbench.simulator.parameters import measure
from pmtbench.simulator.quirks import Quirks
from pmtbench.simulator.scope_settings import FUNCTIONS, PARAMETERS, Settings
from pmtbench.simulator.segments import Segments

_MEASURING = ("MyMeasure", "measure")
# The most events drawn at once, while a histogram adds them all up and while none does.
_LARGE_SAMPLE, _SMALL_SAMPLE = 500_000, 25_000


class Measurements:
    def __init__(self, settings: Settings, quirks: Quirks, rng: np.random.Generator) -> None:
        self._settings, self._quirks, self._rng = settings, quirks, rng
        self.histograms = {name: Histogram(name, settings, quirks) for name in FUNCTIONS}
        self.clear_statistics()

    @property
    def is_accumulating(self) -> bool:
        """Whether some histogram would keep every further event."""
        return any(each.room and not each.is_window for _, each in self._fed_histograms())

    @property
    def most_drawn(self) -> int:
        return _LARGE_SAMPLE if self.is_accumulating else _SMALL_SAMPLE

    @property
    def wants_events(self) -> bool:
        if fed := self._fed_histograms():
            return any(histogram.room for _, histogram in fed)
        return any(map(self._gate, PARAMETERS))

    def is_histogram(self, function: str) -> bool:
        wanted = {"View": True, "MathMode": "OneOperator", "Operator1": "Histogram"}
        return all(self._settings.values[f"Math.{function}.{key}"] == wanted[key] for key in wanted)

    def clear_statistics(self) -> None:
        self.statistics = {parameter: Statistics() for parameter in PARAMETERS}

    def clear_histograms(self) -> None:
        for histogram in self.histograms.values():
            histogram.clear()

    def add(self, parts: list[Segments], batches: int) -> None:
        segments = sum(part.count for part in parts)
        entries = segments if self._quirks.area_per_segment else batches
        sweeps = segments if self._quirks.sweeps_count_segments else batches
        measured = {
            parameter: np.concatenate([self._measure(parameter, gate, p) for p in parts])[-entries:]
            for parameter in PARAMETERS
            if (gate := self._gate(parameter))
        }
        for parameter, values in measured.items():
            self.statistics[parameter].add(values, entries)
            self.statistics[parameter].latest = values[-self._settings.segments :].copy()
        for parameter, histogram in self._fed_histograms():
            histogram.add(measured[parameter], entries, sweeps, self._rng)

    def _gate(self, parameter: str) -> tuple[float, float] | None:
        """Seconds from the trigger, or None if the parameter yields no values."""
        values, path = self._settings.values, f"Measure.{parameter}"
        if not values[f"{path}.View"] or values[f"{path}.Operator.Cyclic"]:
            return None
        if (values["Measure.MeasureMode"], values[f"{path}.MeasurementType"]) != _MEASURING:
            return None
        start, stop = (self._settings.number(f"{path}.Gate{end}") for end in ("Start", "Stop"))
        return (
            (self._settings.time_at(start), self._settings.time_at(stop)) if start < stop else None
        )

    def _fed_histograms(self) -> list[tuple[str, Histogram]]:
        sources = {name: self._settings.text(f"Math.{name}.Source1") for name in FUNCTIONS}
        return [
            (source, self.histograms[name])
            for name, source in sources.items()
            if source in PARAMETERS and self.is_histogram(name) and self._gate(source)
        ]

    def _measure(self, parameter: str, gate: tuple[float, float], segments: Segments) -> Floats:
        source = self._settings.text(f"Measure.{parameter}.Source1")
        engine = self._settings.text(f"Measure.{parameter}.ParamEngine")
        events, sweep = segments.events(source), segments.sweep
        return measure(engine, events, sweep.inputs[source], gate, sweep.interval, self._rng)
