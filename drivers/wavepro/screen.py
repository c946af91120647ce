"""From a capture to the scope's own terms: divisions, 1-2-5 steps and automation settings."""

import math
from dataclasses import dataclass

from pmtbench.calib.errors import InputError
from pmtbench.drivers.roles import Capture, Input
from pmtbench.drivers.settings import ANY, Setting

INPUTS = (1, 2, 3, 4)
DIVISIONS, VERTICAL_DIVISIONS = 10, 8
MAX_SEGMENTS = 10_000
HORIZONTAL = "Acquisition.Horizontal"

_VOLTS_PER_DIVISION = (0.002, 1.0)  # At 50 ohm.
_FINE_STEP_VOLTS = 0.0005  # Of a variable scale.


@dataclass(frozen=True)
class Triggering:
    """`max_segments` is the most triggers in one batch; 1 turns sequence mode off."""

    channel: int
    level_volts: float
    max_segments: int

    def batch_for(self, events: int, most: int = MAX_SEGMENTS) -> int:
        """The size of the fewest equal batches, none above `most`, that give `events`."""
        batches = math.ceil(events / max(min(self.max_segments, most), 1))
        return math.ceil(events / batches)


@dataclass(frozen=True)
class Timebase:
    """The screen's left edge, from the trigger, and its scale."""

    left_s: float
    seconds_per_division: float

    @classmethod
    def covering(cls, window_s: tuple[float, float]) -> "Timebase":
        start, stop = window_s
        if not start < stop:
            raise InputError(f"a window cannot run from {start:g} to {stop:g} s")
        return cls(start, step_at_least((stop - start) / DIVISIONS))

    def division_at(self, seconds: float) -> float:
        """In the hundredths of a division by which gates move."""
        return round((seconds - self.left_s) / self.seconds_per_division, 2)


def step_at_least(value: float) -> float:
    """The first of ..., 0.5, 1, 2, 5, 10, ... that is not below `value`."""
    power = math.floor(math.log10(value))
    steps = (float(f"{digit}e{power}") for digit in (1, 2, 5, 10))
    return next(step for step in steps if step >= value * (1 - 1e-9))


def check_inputs(capture: Capture, triggering: Triggering) -> None:
    used = [triggering.channel, *(each.channel for each in capture.inputs)]
    if len(used) < 2 or len(set(used)) < len(used) or not set(used) <= set(INPUTS):
        raise InputError(
            f"the trigger and one to three tubes each need a scope input of their own, "
            f"from 1 to 4; got {used}"
        )


def trigger_settings(timebase: Timebase, triggering: Triggering) -> list[Setting]:
    source, level = f"C{triggering.channel}", triggering.level_volts
    scale = step_at_least(min(max(abs(level), 0.01), 1.0))
    time, division = timebase.seconds_per_division, timebase.division_at(0)
    origin = min(max(round(division), 0), DIVISIONS)
    trigger = "Acquisition.Trigger"
    return [
        Setting("seconds_per_division", f"{HORIZONTAL}.HorScale", time),
        Setting("origin_division", f"{HORIZONTAL}.HorOffsetOrigin", origin),
        Setting(
            "trigger.offset_s", f"{HORIZONTAL}.HorOffset", (division - origin) * time, time / 50
        ),
        *_vertical_settings(triggering.channel, scale, 0.0),
        Setting("trigger.type", f"{trigger}.Type", "Edge"),
        Setting("trigger.source", f"{trigger}.Source", source),
        Setting("trigger.slope", f"{trigger}.{source}.Slope", "Positive"),
        Setting("trigger.level_volts", f"{trigger}.{source}.Level", level, scale / 10),
    ]


def sampling_settings(timebase: Timebase, sample_s: float | None) -> list[Setting]:
    """The scope takes the fastest rate whose samples fit in `MaxSamples`.

    With room for sqrt(2) times the samples wanted, that is about the nearest rate.
    """
    if sample_s is None:
        return []
    samples = round(math.sqrt(2) * DIVISIONS * timebase.seconds_per_division / sample_s)
    return [Setting("most_samples", f"{HORIZONTAL}.MaxSamples", samples, ANY)]


def input_settings(tube: Input) -> list[Setting]:
    low, high = tube.range_volts
    steps = math.ceil((high - low) / VERTICAL_DIVISIONS / _FINE_STEP_VOLTS - 1e-6)
    scale = min(max(steps * _FINE_STEP_VOLTS, _VOLTS_PER_DIVISION[0]), _VOLTS_PER_DIVISION[1])
    return _vertical_settings(tube.channel, scale, -(low + high) / 2)


def batch_settings(segments: int) -> list[Setting]:
    if segments == 1:
        return [Setting("sample_mode", f"{HORIZONTAL}.SampleMode", "RealTime")]
    return [
        Setting("sample_mode", f"{HORIZONTAL}.SampleMode", "Sequence"),
        Setting("segments", f"{HORIZONTAL}.NumSegments", segments, ANY),
        Setting("sequence_timeout", f"{HORIZONTAL}.SequenceTimeoutEnable", False),
    ]


def _vertical_settings(channel: int, scale: float, offset: float) -> list[Setting]:
    name, path = f"C{channel}", f"Acquisition.C{channel}"
    variable = not math.isclose(step_at_least(scale), scale)
    return [
        Setting(f"{name}.shown", f"{path}.View", True),
        Setting(f"{name}.coupling", f"{path}.Coupling", "DC50"),
        Setting(f"{name}.inverted", f"{path}.Invert", False),
        Setting(f"{name}.variable_scale", f"{path}.VerScaleVariable", variable),
        Setting(f"{name}.volts_per_division", f"{path}.VerScale", scale, scale / 10),
        Setting(f"{name}.offset_volts", f"{path}.VerOffset", offset, scale / 10),
    ]
