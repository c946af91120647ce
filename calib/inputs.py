"""What every estimator is given besides its spectrum."""

import math
from dataclasses import dataclass
from typing import TypeAlias

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers import Histogram
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.units import electrons_per, nanovolt_seconds_per

SpectrumLike: TypeAlias = Spectrum | Histogram


@dataclass(frozen=True)
class Electronics:
    """What lies between the anode and the histogram."""

    load_ohms: float
    amplifier_gain: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 < value < math.inf:
                raise InputError(f"{name} must be a positive number, got {value}")

    def electrons(self, charge: float, unit: str | None) -> float | None:
        size = electrons_per(unit, self.load_ohms, self.amplifier_gain)
        return size and size * charge


def in_unit_of(reference: Spectrum, other: Spectrum, electronics: Electronics) -> Spectrum:
    """`other` converted to the unit of `reference`. One that names no unit is taken to share it."""
    if not reference.unit or not other.unit or reference.unit == other.unit:
        return other
    given = nanovolt_seconds_per(other.unit, electronics.load_ohms)
    wanted = nanovolt_seconds_per(reference.unit, electronics.load_ohms)
    if given is None or wanted is None:
        raise InputError(f"spectra in {reference.unit} and in {other.unit} cannot be combined")
    return other.scaled(given / wanted, reference.unit)
