"""Measured values as a paper prints them."""

import math

_PLAIN_POWERS = range(-4, 5)  # Beyond them, a power of ten is easier to read than the zeros.


def measured(
    value: float,
    error: float | None = None,
    unit: str | None = None,
    systematic: float | None = None,
) -> str:
    """As "0.09381 ± 0.00044 nVs", or "0.0938 ± 0.0004 (stat) ± 0.0023 (syst) nVs".

    The larger error has two digits, and the smaller at least one.
    """
    text = f"{value:.4g}"
    if error and error > 1e-9 * abs(value):
        errors = {" (stat)": error, " (syst)": systematic} if systematic else {"": error}
        last_place = min(_last_place(max(errors.values()), 2), _last_place(error, 1))
        power = math.floor(math.log10(max(abs(value), *errors.values())))
        power = 0 if power in _PLAIN_POWERS else power

        def digits(number: float) -> str:
            return f"{round(number, -last_place) / 10.0**power:.{max(power - last_place, 0)}f}"

        text = " ± ".join([digits(value), *(digits(size) + kind for kind, size in errors.items())])
        text = f"({text})e{power}" if power else text
    return f"{text} {unit}" if unit else text


def _last_place(error: float, digits: int) -> int:
    """The power of ten of the last digit kept, once rounding has had its carry."""
    return int(f"{error:.{digits - 1}e}".partition("e")[2]) - digits + 1
