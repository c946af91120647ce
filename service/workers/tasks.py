"""What an analysis is handed, and what it hands back. All of it can be sent to another process."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from pmtbench.calib import FitResult, Spectrum
from pmtbench.calib.inputs import Electronics


@dataclass(frozen=True)
class Recipe:
    """How to analyse: a tag's options, with the tube's pinned model in place of "auto"."""

    tag: str
    model: str
    cost: str
    method: str


@dataclass(frozen=True)
class RunFacts:
    """What is known of an LED run besides its histogram."""

    id: int
    taken_at: datetime
    hv: float | None
    led_voltage: float | None
    temperature_c: float | None
    load_ohms: float
    amplifier_gain: float
    unit: str
    blank_id: int | None

    @property
    def electronics(self) -> Electronics:
        return Electronics(self.load_ohms, self.amplifier_gain)


@dataclass(frozen=True)
class LedRun:
    facts: RunFacts
    spectrum: Spectrum | None  # None if what is stored cannot be read.
    blank: Spectrum | None = None
    zero: float | None = None
    # Its stored calibration under the recipe's tag, and whether that used today's model and blank.
    earlier: FitResult | None = None
    earlier_is_current: bool = False


@dataclass(frozen=True)
class Task:
    """The LED runs of one tube in one scan, oldest first; or just one, if not `whole_scan`."""

    recipe: Recipe
    tube_id: int
    scan_id: int
    runs: Sequence[LedRun]
    whole_scan: bool = True
    steps_voltage: bool = False


@dataclass(frozen=True)
class NewCalibration:
    """Of one run, or of a scan's runs at one high voltage. `result.runs` matches `runs`."""

    result: FitResult
    runs: Sequence[RunFacts]
    occupancy: FitResult | None = None


@dataclass(frozen=True)
class TaskResult:
    """`of_scan` has a calibration for each high voltage, or none if one run was asked for."""

    recipe: Recipe
    tube_id: int
    scan_id: int
    of_runs: Sequence[NewCalibration]
    of_scan: Sequence[NewCalibration]
    monitored: bool  # The scan gives the one gain at which the tube is used.
