"""A histogram as it is stored. No SQL here, so processes that only read files start quickly."""

import hashlib
from typing import Literal

from pmtbench.calib.errors import InputError
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.units import UNITS, nanovolt_seconds_per, parse_unit

RunKind = Literal["pedestal", "led"]


def in_stored_unit(spectrum: Spectrum, load_ohms: float) -> Spectrum:
    """In nVs, unless the unit has no physical size."""
    if spectrum.unit is None:
        raise InputError(f"unit: not known; give one of {', '.join(UNITS)}")
    if spectrum.unit == "nVs":
        return spectrum
    unit = parse_unit(spectrum.unit)
    size = nanovolt_seconds_per(unit, load_ohms)
    return spectrum.scaled(size, "nVs") if size else spectrum.scaled(1, unit)


def digest_of(spectrum: Spectrum) -> str:
    """Tells whether a histogram is stored already."""
    content = spectrum.edges.astype("<f8").tobytes() + spectrum.counts.astype("<f8").tobytes()
    return hashlib.sha256(content).hexdigest()[:32]
