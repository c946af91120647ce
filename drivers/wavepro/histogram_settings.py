"""The settings by which the scope measures each pulse's area and histograms it."""

from dataclasses import dataclass

from pmtbench.calib.errors import InputError
from pmtbench.drivers.roles import Axis, Input
from pmtbench.drivers.settings import ANY, Setting
from pmtbench.drivers.wavepro.screen import DIVISIONS, Timebase, step_at_least

# What the scope's automation accepts.
BIN_CHOICES = (20, 50, 100, 200, 500, 1000, 2000)
_MIN_VALUES, MAX_EVENTS = 20, 2_000_000_000
_GATE_STEP = 0.01  # Divisions.

_MAX_CHARGE_NVS = 1e9  # A volt for a second: an axis beyond it is a mistake.


@dataclass(frozen=True)
class SteppedAxis:
    """An axis in the scope's own steps."""

    centre_pvs: int
    pvs_per_division: int
    bins: int

    @classmethod
    def covering(cls, axis: Axis) -> "SteppedAxis":
        if not -_MAX_CHARGE_NVS < axis.low < axis.high < _MAX_CHARGE_NVS:
            raise InputError(f"a histogram cannot run from {axis.low:g} to {axis.high:g} nVs")
        centre = round((axis.low + axis.high) * 500)
        reach = max(axis.high * 1000 - centre, centre - axis.low * 1000)
        bins = next((each for each in BIN_CHOICES if each >= axis.bins), BIN_CHOICES[-1])
        return cls(centre, round(step_at_least(max(2 * reach / DIVISIONS, 1))), bins)

    def in_nvs(self) -> Axis:
        reach = self.pvs_per_division * DIVISIONS / 2
        return Axis((self.centre_pvs - reach) / 1000, (self.centre_pvs + reach) / 1000, self.bins)


def measure_settings(spelling: str) -> list[Setting]:
    return [
        Setting("measure_mode", f"Measure.{spelling}", "MyMeasure"),
        Setting("measure_shown", "Measure.ShowMeasure", True),
    ]


def area_settings(tube: Input, timebase: Timebase, slot: int) -> list[Setting]:
    """The gated area in parameter P<slot>, and the histogram of that in F<slot>."""
    name, area, math_function = f"C{tube.channel}", f"Measure.P{slot}", f"Math.F{slot}"
    start, stop = (timebase.division_at(seconds) for seconds in tube.gate_s)
    if not 0 <= start < stop <= DIVISIONS:
        raise InputError(
            f"the gate of {name} covers divisions {start:g} to {stop:g}, but must lie within "
            f"0 to {DIVISIONS}; move it, or change the time per division"
        )
    return [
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
        _histogram(tube.channel, slot, "auto_range", "AutoFindScale", False),
    ]


def axis_settings(channel: int, slot: int, axis: SteppedAxis, events: int) -> list[Setting]:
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
