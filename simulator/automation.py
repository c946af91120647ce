"""The scope's `app` object: settings, actions and results, as a script reaches them."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from pmtbench.simulator.acquisition import Acquisition
from pmtbench.simulator.instrument import clamp
from pmtbench.simulator.quirks import Quirks
from pmtbench.simulator.scope_settings import (
    CHANNELS,
    FUNCTIONS,
    HORIZONTAL,
    PARAMETERS,
    TRIGGER,
    histogram_setup,
)
from pmtbench.simulator.vbs import element
from pmtbench.simulator.vbs_syntax import ScriptError
from pmtbench.simulator.vbs_values import Node, Value, to_boolean, to_number

NO_DATA = "No Data Available"
LONGEST_WAIT = 3600.0  # Seconds. It also stands in for a wait with no timeout.
_STATISTICS = ("Out", "last", "mean", "min", "max", "sdev", "num")
_HISTOGRAM_RESULTS = (
    *("Bins", "BinWidth", "OffsetAtLeftEdge", "BinPopulations", "Mean", "Sweeps"),
    *("FirstPopulatedBin", "LastPopulatedBin", "MaxPopulation", "MaxPopulationBin"),
    *("PopulationInside", "PopulationUnder", "PopulationOver"),
)


def _seconds(timeout: Value) -> float:
    return clamp(to_number(timeout), 0.0, LONGEST_WAIT)


class Automation:
    def __init__(self, acquisition: Acquisition, quirks: Quirks) -> None:
        self._acquisition = acquisition
        self._settings = acquisition.settings
        self._measurements = acquisition.measurements
        self._quirks = quirks
        self._paths = {f"app.{path}".lower(): path for path in self._settings.values}
        members = self._actions() | self._results()
        self._members = {f"app.{path}".lower(): member for path, member in members.items()}
        self._objects = {
            path[: dot.start()]
            for path in [*self._paths, *self._members, f"app.{TRIGGER}.Edge.Level".lower()]
            for dot in re.finditer(r"\.", path)
        }

    def read(self, path: str, arguments: list[Value]) -> Value:
        key = self._key(path)
        if key in self._members:
            try:
                return self._members[key](*arguments)
            except TypeError:
                raise ScriptError(f"Wrong number of arguments: '{path}'") from None
        if key in self._objects:
            return Node(path)
        setting = self._setting(path)
        value = self._settings.values[setting]
        if isinstance(value, bool):
            return self._quirks.true_value * value
        if setting == f"{TRIGGER}.Type":
            return str(value).upper()
        if isinstance(value, str) and self._quirks.enum_case != "mixed":
            return value.upper() if self._quirks.enum_case == "upper" else value.lower()
        return value

    def write(self, path: str, value: Value) -> None:
        self._acquisition.change(self._setting(path), value)

    def _key(self, path: str) -> str:
        """One spelling for all the paths that reach the same thing; "" if firmware lacks it."""
        key = path.lower().removesuffix(".actnow")
        if key.removesuffix(".value") in self._paths:
            key = key.removesuffix(".value")
        group, _, name = key.rpartition(".")
        if group == "app.measure" and name in ("measuremode", "measureset"):
            is_known = name in map(str.lower, self._quirks.measure_mode_names)
            return "app.measure.measuremode" if is_known else ""
        source = self._settings.text(f"{TRIGGER}.Source").lower()
        key = key.replace(".trigger.edge.source", ".trigger.source")
        return key.replace(".trigger.edge.", f".trigger.{source}.")

    def _setting(self, path: str) -> str:
        if (key := self._key(path)) not in self._paths:
            raise ScriptError(f"Object doesn't support this property or method: '{path}'")
        return self._paths[key]

    def _actions(self) -> dict[str, Callable[..., Value]]:
        scope = self._acquisition
        actions: dict[str, Callable[..., Value]] = {
            "SetToDefaultSetup": scope.reset,
            "ClearSweeps": scope.clear_sweeps,
            "Measure.ClearSweeps": self._measurements.clear_statistics,
            "Math.ClearSweeps": self._measurements.clear_histograms,
            "Acquisition.ClearSweeps": lambda: None,  # It restarts channel averages only.
            "Acquisition.Acquire": lambda timeout=LONGEST_WAIT, force=False: int(
                scope.acquire(_seconds(timeout), to_boolean(force))
            ),
            "WaitUntilIdle": lambda timeout=5: int(scope.wait_for_acquisition(_seconds(timeout))),
        }
        for channel in CHANNELS:
            actions[f"Acquisition.{channel}.ClearSweeps"] = lambda: None
        for function, histogram in self._measurements.histograms.items():
            actions[f"Math.{function}.ClearSweeps"] = histogram.clear
            actions[f"{histogram_setup(function)}.ClearSweeps"] = histogram.clear
            actions[f"{histogram_setup(function)}.FindScale"] = histogram.find_scale
        return actions

    def _results(self) -> dict[str, Callable[..., Value]]:
        results: dict[str, Callable[..., Value]] = {
            "ExecsNameAll": lambda: ",".join(CHANNELS + FUNCTIONS + PARAMETERS),
            "InstrumentModel": lambda: self._quirks.scope_model,
            "InstrumentMaxBandwidth": lambda: "2.5GHz",
            f"{HORIZONTAL}.NumPoints": lambda: self._settings.points,
            f"{HORIZONTAL}.SamplingRate": lambda: self._settings.sampling_rate,
        }
        for parameter in PARAMETERS:
            path = f"Measure.{parameter}"
            results[f"{path}.Out.Result.ValueArray"] = partial(self._latest_values, parameter)
            for name in _STATISTICS:
                results[f"{path}.{name}.Result.Value"] = partial(self._statistic, parameter, name)
                results[f"{path}.{name}.Result.Status"] = partial(self._status, parameter)
        for function in FUNCTIONS:
            for name in _HISTOGRAM_RESULTS:
                path = f"Math.{function}.Out.Result.{name}"
                results[path] = partial(self._histogram_result, function, name)
        return results

    def _statistic(self, parameter: str, name: str) -> Value:
        summary = self._measurements.statistics[parameter].summary()
        return summary.get("last" if name == "Out" else name, NO_DATA)

    def _status(self, parameter: str) -> int:
        return 0 if self._measurements.statistics[parameter].count else 1

    def _latest_values(
        self, parameter: str, count: Value = -1, start: Value = 0, _: Value = 1
    ) -> Value:
        latest = self._measurements.statistics[parameter].latest[round(to_number(start)) :]
        if not latest.size:
            raise ScriptError(NO_DATA)
        wanted = round(to_number(count))
        return list(latest[: wanted if wanted >= 0 else None].tolist())

    def _histogram_result(self, function: str, name: str, *indices: Value) -> Value:
        histogram = self._measurements.histograms[function].as_reported(self._acquisition.time)
        unready = self._quirks.empty_histogram_raises and not histogram.tally.any()
        if unready or not self._measurements.is_histogram(function):
            raise ScriptError(NO_DATA)
        counts = histogram.tally[1:-1]
        if name == "BinPopulations":
            array = (*counts.tolist(), *[0] * self._quirks.spare_bin_populations)
            return element(array, list(indices)) if indices else array
        populated = np.flatnonzero(counts).tolist() or [self._quirks.populated_bin_when_empty]
        inside = int(counts.sum())
        whole_numbers = {
            "Bins": histogram.bins,
            "Sweeps": histogram.sweeps,
            "FirstPopulatedBin": populated[0],
            "LastPopulatedBin": populated[-1],
            "MaxPopulation": counts.max(),
            "MaxPopulationBin": counts.argmax(),
            "PopulationInside": inside,
            "PopulationUnder": histogram.tally[0],
            "PopulationOver": histogram.tally[-1],
        }
        if name in whole_numbers:
            return int(whole_numbers[name])
        areas = {"BinWidth": histogram.bin_width, "OffsetAtLeftEdge": histogram.left_edge}
        if inside:
            mean_bin = float(np.average(np.arange(counts.size) + 0.5, weights=counts))
            areas["Mean"] = histogram.left_edge + histogram.bin_width * mean_bin
        if name in areas and self._quirks.results_carry_units:
            return f"{areas[name]:.{self._quirks.digits}G} Vs"
        return areas.get(name, NO_DATA)
