"""What every estimator is given besides its spectrum."""

import math
from dataclasses import dataclass
from typing import TypeAlias

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers import PlottableHistogram
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.units import electrons_per, nanovolt_seconds_per

SpectrumLike: TypeAlias = Spectrum | PlottableHistogram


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


def in_unit_of(
    reference: Spectrum | str | None, other: Spectrum, electronics: Electronics
) -> Spectrum:
    """`other` converted to a unit, or to a spectrum's. If either has none, nothing changes."""
    unit = reference.unit if isinstance(reference, Spectrum) else reference
    if not unit or not other.unit or unit == other.unit:
        return other
    given = nanovolt_seconds_per(other.unit, electronics.load_ohms)
    wanted = nanovolt_seconds_per(unit, electronics.load_ohms)
    if given is None or wanted is None:
        raise InputError(f"spectra in {unit} and in {other.unit} cannot be combined")
    return other.scaled(given / wanted, unit)
