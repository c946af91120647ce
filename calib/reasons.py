"""Why a result is not `ok`. Each reason is a sentence that starts with one of these names."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum

import numpy as np


class Reason(StrEnum):
    NO_LIGHT = "no light"
    TOO_BRIGHT = "too bright"
    NO_VALLEY = "no valley"
    NO_PEAK = "no peak"
    ZERO_UNKNOWN = "zero unknown"
    NOT_POISSON = "not Poisson"
    PEDESTAL_CUT_OFF = "pedestal cut off"
    PEDESTAL_MOVED = "pedestal moved"
    CLIPPED = "spectrum clipped"
    TOO_FEW_EVENTS = "too few events"
    POOR_FIT = "poor fit"
    AT_BOUND = "parameter at a bound"
    POORLY_CONSTRAINED = "gain poorly constrained"
    OCCUPANCY_DISAGREES = "occupancy disagrees"
    RUNS_DISAGREE = "runs disagree"
    SHAPE_MOVES = "shape moves with mu"

    def because(self, detail: str) -> str:
        return f"{self}: {detail}"


class NoGainError(Exception):
    """The data give no gain. Estimators catch this and return a failed result."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(reason.because(detail))


@contextmanager
def hopeless_numbers_refused() -> Iterator[None]:
    """Data that resemble no spectrum can drive the numbers out of range: they give no gain."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ArithmeticError, ValueError) as error:
        raise NoGainError(Reason.POOR_FIT, f"the calculation broke down ({error})") from error
