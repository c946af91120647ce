"""Units of charge: a scope's pulse area (V s), coulombs, or an uncalibrated scale."""

from pmtbench.calib.errors import InputError

ELEMENTARY_CHARGE = 1.602176634e-19
DEFAULT_LOAD_OHMS = 50.0

PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_VOLT_SECONDS = {f"{prefix}Vs": size for prefix, size in PREFIXES.items()} | {
    "Vns": 1e-9,
    "mVns": 1e-12,
}
_COULOMBS = {f"{prefix}C": PREFIXES[prefix] for prefix in ("", "n", "p", "f")} | {
    "e": ELEMENTARY_CHARGE
}
UNITS = (*_VOLT_SECONDS, *_COULOMBS, "ADC")

# For `str.translate`. The two characters look the same, and programs write either.
MICRO_AS_U = str.maketrans("\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}", "uu")
_PLAIN_SPELLING = MICRO_AS_U | str.maketrans("", "", " *.\N{MIDDLE DOT}")
_BY_SPELLING = {unit.lower(): unit for unit in UNITS}


def find_unit(text: str) -> str | None:
    """The unit that `text` spells ("nV s" gives "nVs"), or None. A weber is a volt second."""
    return _BY_SPELLING.get(text.translate(_PLAIN_SPELLING).lower().replace("wb", "vs"))


def parse_unit(text: str) -> str:
    unit = find_unit(text)
    if unit is None:
        raise InputError(f"unknown unit {text!r}; use one of {', '.join(UNITS)}")
    return unit


def nanovolt_seconds_per(unit: str | None, load_ohms: float = DEFAULT_LOAD_OHMS) -> float | None:
    """The size of `unit` in nVs, or None where it has no physical size."""
    known = find_unit(unit) if unit else None
    if known in _VOLT_SECONDS:
        return _VOLT_SECONDS[known] / 1e-9
    if known in _COULOMBS:
        return _COULOMBS[known] * load_ohms / 1e-9
    return None


def electrons_per(
    unit: str | None, load_ohms: float = DEFAULT_LOAD_OHMS, amplifier_gain: float = 1.0
) -> float | None:
    """Electrons at the anode for one `unit` measured, or None where it has no physical size."""
    size = nanovolt_seconds_per(unit, load_ohms)
    if size is None:
        return None
    return size * 1e-9 / (load_ohms * ELEMENTARY_CHARGE * amplifier_gain)
