"""Measured values as a paper prints them."""

import math


def measured(value: float, error: float | None = None, unit: str | None = None) -> str:
    """The value to the two leading digits of its error: "0.09381 ± 0.00044 nVs"."""
    text = f"{value:.4g}"
    if error and error > 1e-9 * abs(value):
        power = math.floor(math.log10(max(abs(value), error)))
        power = 0 if -4 <= power < 5 else power
        decimals = max(power + 1 - math.floor(math.log10(error)), 0)
        text = " ± ".join(f"{number / 10.0**power:.{decimals}f}" for number in (value, error))
        text = f"({text})e{power}" if power else text
    return f"{text} {unit}" if unit else text
