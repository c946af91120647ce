"""The scope's settings, by their automation paths: defaults, allowed values and snapping."""

import math
from dataclasses import dataclass

from pmtbench.simulator.instrument import clamp
from pmtbench.simulator.quirks import Quirks
from pmtbench.simulator.segments import Sweep
from pmtbench.simulator.signals import InputSetting
from pmtbench.simulator.vbs_syntax import ScriptError
from pmtbench.simulator.vbs_values import Value, to_boolean, to_number

CHANNELS = ("C1", "C2", "C3", "C4")
PARAMETERS = tuple(f"P{number}" for number in range(1, 9))
FUNCTIONS = ("F1", "F2", "F3", "F4")
HORIZONTAL = "Acquisition.Horizontal"
TRIGGER = "Acquisition.Trigger"
TRIGGER_MODE = "Acquisition.TriggerMode"

_TRIGGER_SOURCES = (*CHANNELS, "Ext", "Line")
_ENGINES = ("Amplitude", "Area", "Maximum", "Mean", "Minimum", "PeakToPeak")
_FASTEST_SAMPLING = 20e9  # The 725Zi's rate on four channels, unconfirmed.
_MEMORY_POINTS = 10_000_000  # Shared by the segments of a sequence. A guess.
_SPARE_POINTS = 2  # Real segments hold a sample or two more than the screen.


@dataclass(frozen=True)
class _Range:
    """A number in steps of `step`, or on the 1-2-5 ladder if there is none."""

    default: float
    lowest: float
    highest: float
    step: float | None = None


# A tuple lists the values of an enumeration, its default first.
_Kind = bool | _Range | tuple[str, ...]


def _kinds(quirks: Quirks) -> dict[str, _Kind]:
    kinds: dict[str, _Kind] = {
        f"{HORIZONTAL}.HorScale": _Range(50e-9, 20e-12, 1000),
        f"{HORIZONTAL}.HorOffset": _Range(0, -1e4, 1e4, 1e-12),
        f"{HORIZONTAL}.HorOffsetOrigin": _Range(quirks.default_trigger_division, 0, 10, 1),
        f"{HORIZONTAL}.MaxSamples": _Range(100_000, 500, _MEMORY_POINTS, 1),
        f"{HORIZONTAL}.SampleMode": ("RealTime", "Sequence", "RIS"),
        f"{HORIZONTAL}.NumSegments": _Range(10, 2, 10_000, 1),
        f"{HORIZONTAL}.SequenceTimeoutEnable": False,
        f"{HORIZONTAL}.SequenceTimeout": _Range(10, 0.01, 100, 0.01),
        f"{TRIGGER}.Type": ("Edge",),
        f"{TRIGGER}.Source": _TRIGGER_SOURCES,
        TRIGGER_MODE: ("Auto", "Normal", "Single", "Stopped"),
        "Measure.MeasureMode": ("MyMeasure", "StdVertical", "StdHorizontal"),
        "Measure.ShowMeasure": False,
        "Measure.StatsOn": False,
        "SaveRecall.Waveform.WaveFormat": ("Binary", "ASCII", "Excel", "MATLAB", "MathCad"),
        "SaveRecall.Waveform.SubFormat": ("Header", "TimeAmplitude", "AmplitudeOnly"),
        "SaveRecall.Waveform.Delimiter": ("Comma", "Semicolon", "Space", "Tab"),
    }
    for source in _TRIGGER_SOURCES:
        kinds[f"{TRIGGER}.{source}.Level"] = _Range(0, -5, 5, 0.0005)
        kinds[f"{TRIGGER}.{source}.Slope"] = ("Positive", "Negative", "Either")
    for channel in CHANNELS:
        kinds |= {
            f"Acquisition.{channel}.View": channel in ("C1", "C2"),
            f"Acquisition.{channel}.Invert": False,
            f"Acquisition.{channel}.VerScaleVariable": False,
            f"Acquisition.{channel}.Coupling": ("DC1M", "DC50", "AC1M", "Gnd"),
            f"Acquisition.{channel}.VerScale": _Range(0.05, 0.002, 1),
            f"Acquisition.{channel}.VerOffset": _Range(0, -4, 4, 0.0001),
        }
    for parameter in PARAMETERS:
        kinds |= {
            f"Measure.{parameter}.View": False,
            f"Measure.{parameter}.MeasurementType": ("measure", "math", "WebEdit"),
            f"Measure.{parameter}.ParamEngine": _ENGINES,
            f"Measure.{parameter}.Source1": CHANNELS,
            f"Measure.{parameter}.Operator.Cyclic": False,
            f"Measure.{parameter}.GateStart": _Range(0, 0, 10, 0.01),
            f"Measure.{parameter}.GateStop": _Range(10, 0, 10, 0.01),
        }
    for function in FUNCTIONS:
        setup = histogram_setup(function)
        kinds |= {
            f"Math.{function}.View": False,
            f"Math.{function}.MathMode": ("OneOperator", "TwoOperators", "Graphing", "WebEdit"),
            f"Math.{function}.Operator1": ("Zoom", "Histogram", "Average", "FFT", "Trend"),
            f"Math.{function}.Source1": CHANNELS + PARAMETERS,
            f"{setup}.Bins": _Range(100, 20, 2000),
            f"{setup}.Values": _Range(1000, 20, quirks.most_histogram_values, 1),
            f"{setup}.Center": _Range(0, -1e10, 1e10, 1e-12),
            f"{setup}.HorScale": _Range(1, 1e-12, 1e12),
            f"{setup}.AutoFindScale": True,
            f"{setup}.VerScaleType": ("Linear", "LinConstMax"),
        }
    return kinds


def histogram_setup(function: str) -> str:
    return f"Math.{function}.Operator1Setup"


def ladder_neighbours(value: float) -> tuple[float, float]:
    """The 1-2-5 values at or below, and at or above, a positive `value`."""
    decade = math.floor(math.log10(value))
    rungs = [float(f"{digit}e{decade}") for digit in (0.5, 1, 2, 5, 10, 20)]
    below = max(rung for rung in rungs if rung <= value * (1 + 1e-9))
    return below, min(rung for rung in rungs if rung >= value * (1 - 1e-9))


class Settings:
    def __init__(self, quirks: Quirks) -> None:
        self._quirks = quirks
        self._kinds = _kinds(quirks)
        self.values: dict[str, bool | float | str] = {}
        self.reset()

    def reset(self) -> None:
        self._sweep: Sweep | None = None
        for path, kind in self._kinds.items():
            if isinstance(kind, _Range):
                self.values[path] = kind.default
            else:
                self.values[path] = kind if isinstance(kind, bool) else kind[0]

    def number(self, path: str) -> float:
        return float(self.values[path])

    def text(self, path: str) -> str:
        return str(self.values[path])

    def set(self, path: str, value: Value) -> bool:
        """Store the allowed value closest to `value`; gives whether that changed anything."""
        self._sweep = None
        kind, before = self._kinds[path], self.values[path]
        if isinstance(kind, bool):
            self.values[path] = to_boolean(value)
        elif isinstance(kind, _Range):
            self.values[path] = self._snap(path, kind, to_number(value))
        else:
            chosen = [name for name in kind if name.lower() == str(value).lower()]
            if not chosen:
                raise ScriptError(f"Invalid procedure call or argument: 'app.{path}'")
            self.values[path] = chosen[0]
        if path.endswith((".VerScale", ".VerOffset")):
            self._limit_offset(path.rpartition(".")[0])
        return self.values[path] != before

    def input(self, channel: str) -> InputSetting:
        path = f"Acquisition.{channel}"
        return InputSetting(
            self.text(f"{path}.Coupling"),
            self.number(f"{path}.VerScale"),
            self.number(f"{path}.VerOffset"),
            bool(self.values[f"{path}.Invert"]),
        )

    def sweep(self) -> Sweep:
        self._sweep = self._sweep or Sweep(
            inputs={channel: self.input(channel) for channel in CHANNELS},
            start=self.time_at(0),
            interval=1 / self.sampling_rate,
            points=self.points + _SPARE_POINTS,
            segments=self.segments,
            seconds_per_division=self.number(f"{HORIZONTAL}.HorScale"),
        )
        return self._sweep

    def time_at(self, division: float) -> float:
        """Seconds from the trigger to a place on the grid."""
        divisions = division - self.number(f"{HORIZONTAL}.HorOffsetOrigin")
        seconds = divisions * self.number(f"{HORIZONTAL}.HorScale")
        return seconds - self.number(f"{HORIZONTAL}.HorOffset")

    @property
    def segments(self) -> int:
        sequence = self.text(f"{HORIZONTAL}.SampleMode") == "Sequence"
        return int(self.number(f"{HORIZONTAL}.NumSegments")) if sequence else 1

    @property
    def sweep_seconds(self) -> float:
        return 10 * self.number(f"{HORIZONTAL}.HorScale")

    @property
    def sampling_rate(self) -> float:
        memory = min(self.number(f"{HORIZONTAL}.MaxSamples"), _MEMORY_POINTS / self.segments)
        return min(_FASTEST_SAMPLING, ladder_neighbours(memory / self.sweep_seconds)[0])

    @property
    def points(self) -> int:
        return round(self.sampling_rate * self.sweep_seconds)

    def _snap(self, path: str, kind: _Range, wanted: float) -> float:
        value, step = clamp(wanted, kind.lowest, kind.highest), kind.step
        if path.endswith(".VerScale") and self.values[f"{path}Variable"]:
            step = 0.0005
        if step is None:
            below, above = ladder_neighbours(value)
        else:
            steps = round(value / step, 6)
            below, above = math.floor(steps) * step, math.ceil(steps) * step
        rule = self._quirks.off_step_values
        always_snaps = path.endswith((".VerScale", ".HorOffsetOrigin"))
        if rule == "ignored" and below != above and not always_snaps:
            return self.number(path)
        snapped = above if rule == "up" or above - value <= value - below else below
        return int(snapped) if snapped == int(snapped) else float(f"{snapped:.13g}")

    def _limit_offset(self, channel: str) -> None:
        """The offset's range depends on V/div, as the manual says. These figures are guesses."""
        reach = 0.75 if self.number(f"{channel}.VerScale") < 0.1 else 4.0
        offset = self.number(f"{channel}.VerOffset")
        self.values[f"{channel}.VerOffset"] = clamp(offset, -reach, reach)
