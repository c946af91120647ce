"""What to ask of the scope, and the automation settings that amount to it."""

import math
from dataclasses import dataclass

from pmtbench.calib.errors import InputError
from pmtbench.drivers.settings import ANY, Setting

DIVISIONS = 10
BIN_CHOICES = (20, 50, 100, 200, 500, 1000, 2000)
MAX_SEGMENTS = 10_000
MAX_EVENTS = 2_000_000_000

_INPUTS = (1, 2, 3, 4)
_MIN_VALUES = 20
_MAX_CHARGE_NVS = 1e9
_GATE_STEP = 0.01


@dataclass(frozen=True)
class ChannelSetup:
    """One tube's input, 1 to 4. The gate is measured from the trigger."""

    channel: int
    volts_per_division: float
    offset_volts: float
    gate_start_s: float
    gate_stop_s: float


@dataclass(frozen=True)
class ScopeSetup:
    """`max_segments` is the most triggers in one batch; 1 turns sequence mode off.

    Raises InputError for what no scope could do.
    """

    channels: tuple[ChannelSetup, ...]
    trigger_channel: int
    trigger_level_volts: float
    seconds_per_division: float
    trigger_division: float
    max_segments: int

    def __post_init__(self) -> None:
        used = [self.trigger_channel, *(each.channel for each in self.channels)]
        if len(used) < 2 or len(set(used)) < len(used) or not set(used) <= set(_INPUTS):
            raise InputError(
                f"the trigger and one to three tubes each need a scope input of their own, "
                f"from 1 to 4; got {used}"
            )
        if not 1 <= self.max_segments <= MAX_SEGMENTS:
            raise InputError(f"max_segments must be 1 to {MAX_SEGMENTS}, got {self.max_segments}")
        if not self.seconds_per_division > 0:
            raise InputError("the scope's time per division must be positive")
        for each in self.channels:
            start, stop = self.gate_divisions(each)
            if not 0 <= start < stop <= DIVISIONS:
                raise InputError(
                    f"the gate of C{each.channel} covers divisions {start:g} to {stop:g}, but must "
                    f"lie within 0 to {DIVISIONS}; move it, or change the time per division"
                )

    def gate_divisions(self, channel: ChannelSetup) -> tuple[float, float]:
        start, stop = (
            round(self.trigger_division + seconds / self.seconds_per_division, 2)
            for seconds in (channel.gate_start_s, channel.gate_stop_s)
        )
        return start, stop

    def segments_for(self, events: int) -> int:
        """The size of the fewest equal batches that give `events`."""
        batches = math.ceil(events / self.max_segments)
        return min(max(math.ceil(events / batches), 2), self.max_segments)


@dataclass(frozen=True)
class Axis:
    """A histogram axis in positive charge, in the scope's own steps. Make one with `covering`."""

    centre_pvs: int
    pvs_per_division: int
    bins: int

    @classmethod
    def covering(cls, low: float, high: float, bins: int = 1000) -> "Axis":
        """The tightest axis that holds `low` to `high`, in nVs."""
        if not -_MAX_CHARGE_NVS < low < high < _MAX_CHARGE_NVS:
            raise InputError(f"a histogram cannot run from {low:g} to {high:g} nVs")
        if bins not in BIN_CHOICES:
            raise InputError(f"the scope's histograms have one of {BIN_CHOICES} bins, not {bins}")
        centre = round((low + high) * 500)
        reach = max(high * 1000 - centre, centre - low * 1000)
        return cls(centre, round(step_at_least(max(2 * reach / DIVISIONS, 1))), bins)

    @property
    def low(self) -> float:
        return (self.centre_pvs - self.pvs_per_division * DIVISIONS / 2) / 1000

    @property
    def high(self) -> float:
        return (self.centre_pvs + self.pvs_per_division * DIVISIONS / 2) / 1000


def step_at_least(value: float) -> float:
    """The first of ..., 0.5, 1, 2, 5, 10, ... that is not below `value`."""
    power = math.floor(math.log10(value))
    steps = (float(f"{digit}e{power}") for digit in (1, 2, 5, 10))
    return next(step for step in steps if step >= value * (1 - 1e-9))


def common_settings(setup: ScopeSetup) -> list[Setting]:
    source, level = f"C{setup.trigger_channel}", setup.trigger_level_volts
    scale = step_at_least(min(max(abs(level), 0.01), 1.0))
    time, origin = setup.seconds_per_division, round(setup.trigger_division)
    offset = (setup.trigger_division - origin) * time
    horizontal, trigger = "Acquisition.Horizontal", "Acquisition.Trigger"
    return [
        Setting("seconds_per_division", f"{horizontal}.HorScale", time),
        Setting("origin_division", f"{horizontal}.HorOffsetOrigin", origin),
        Setting("trigger.offset_s", f"{horizontal}.HorOffset", offset, time / 50),
        *_input_settings(setup.trigger_channel, scale, 0.0),
        Setting("trigger.type", f"{trigger}.Type", "Edge"),
        Setting("trigger.source", f"{trigger}.Source", source),
        Setting("trigger.slope", f"{trigger}.{source}.Slope", "Positive"),
        Setting("trigger.level_volts", f"{trigger}.{source}.Level", level, scale / 10),
        Setting("measure_mode", "Measure.MeasureMode", "MyMeasure"),
        Setting("measure_shown", "Measure.ShowMeasure", True),
    ]


def channel_settings(setup: ScopeSetup, channel: ChannelSetup, slot: int) -> list[Setting]:
    """The input, its gated area in parameter P<slot>, and the histogram of that in F<slot>."""
    name, area, math_function = f"C{channel.channel}", f"Measure.P{slot}", f"Math.F{slot}"
    start, stop = setup.gate_divisions(channel)
    return [
        *_input_settings(channel.channel, channel.volts_per_division, channel.offset_volts),
        Setting(f"{name}.area.shown", f"{area}.View", True),
        Setting(f"{name}.area.type", f"{area}.MeasurementType", "measure"),
        Setting(f"{name}.area.engine", f"{area}.ParamEngine", "Area"),
        Setting(f"{name}.area.source", f"{area}.Source1", name),
        Setting(f"{name}.area.cyclic", f"{area}.Operator.Cyclic", False),
        Setting(f"{name}.gate_start_division", f"{area}.GateStart", start, _GATE_STEP / 2),
        Setting(f"{name}.gate_stop_division", f"{area}.GateStop", stop, _GATE_STEP / 2),
        Setting(f"{name}.histogram.shown", f"{math_function}.View", True),
        Setting(f"{name}.histogram.mode", f"{math_function}.MathMode", "OneOperator"),
        Setting(f"{name}.histogram.operator", f"{math_function}.Operator1", "Histogram"),
        Setting(f"{name}.histogram.source", f"{math_function}.Source1", f"P{slot}"),
        _histogram(channel.channel, slot, "auto_range", "AutoFindScale", False),
    ]


def batch_settings(segments: int) -> list[Setting]:
    horizontal = "Acquisition.Horizontal"
    if segments == 1:
        return [Setting("sample_mode", f"{horizontal}.SampleMode", "RealTime")]
    return [
        Setting("sample_mode", f"{horizontal}.SampleMode", "Sequence"),
        Setting("segments", f"{horizontal}.NumSegments", segments, ANY),
        Setting("sequence_timeout", f"{horizontal}.SequenceTimeoutEnable", False),
    ]


def axis_settings(channel: int, slot: int, axis: Axis, events: int) -> list[Setting]:
    """Tube pulses are negative, so the scope's axis is the mirror image of `axis`."""
    scale = axis.pvs_per_division * 1e-12
    return [
        _histogram(channel, slot, "bins", "Bins", axis.bins),
        _histogram(channel, slot, "vs_per_division", "HorScale", scale),
        _histogram(channel, slot, "centre_vs", "Center", -axis.centre_pvs * 1e-12, scale / 10),
        _histogram(channel, slot, "capacity", "Values", max(events, _MIN_VALUES), ANY),
    ]


def _histogram(
    channel: int, slot: int, name: str, address: str, value: float, tolerance: float = 0.0
) -> Setting:
    path = f"Math.F{slot}.Operator1Setup.{address}"
    return Setting(f"C{channel}.histogram.{name}", path, value, tolerance)


def _input_settings(channel: int, scale: float, offset: float) -> list[Setting]:
    name, path = f"C{channel}", f"Acquisition.C{channel}"
    variable = not math.isclose(step_at_least(scale), scale)
    return [
        Setting(f"{name}.shown", f"{path}.View", True),
        Setting(f"{name}.coupling", f"{path}.Coupling", "DC50"),
        Setting(f"{name}.inverted", f"{path}.Invert", False),
        Setting(f"{name}.variable_scale", f"{path}.VerScaleVariable", variable),
        Setting(f"{name}.volts_per_division", f"{path}.VerScale", scale, scale / 50),
        Setting(f"{name}.offset_volts", f"{path}.VerOffset", offset, scale / 10),
    ]
