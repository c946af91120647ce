"""Why a result is not `ok`. Each reason is a sentence that starts with one of these names."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from traceback import walk_tb

import numpy as np

TRY_THE_PEAK = "--method peak needs no pedestal"
SIGMAS = 4.0  # A test must fail by this many to give a reason: chance does so once in 16,000.
CHANCE = 1e-4  # The same as a p-value, roughly: anything likelier is taken for a fluctuation.
LOOSEST_GAIN = 0.10  # A gain with a larger relative error is suspect: the error itself is unsure.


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


def name_of(reason: str) -> str:
    return reason.partition(":")[0]


def percent(share: float, *, signed: bool = False) -> str:
    """A share in words. Beyond 100 % it gets no figure, as most are found to first order only."""
    if not abs(share) < 1:
        return f"{'below -' if share < 0 else 'over '}100 %"
    return f"{100 * share:+.1f} %" if signed else f"{100 * share:.0f} %"


@contextmanager
def hopeless_numbers_refused(models: Iterable[type] = ()) -> Iterator[None]:
    """Data that resemble no spectrum can drive the numbers out of range: they give no gain.

    What is raised within a user's own `models` is a bug there, and is let through.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except (ArithmeticError, ValueError) as error:
        modules = {each.__module__ for model in models for each in model.__mro__}
        passed = {frame.f_globals.get("__name__") for frame, _ in walk_tb(error.__traceback__)}
        if any(not module.startswith("pmtbench.") for module in modules & passed):
            raise
        raise NoGainError(Reason.POOR_FIT, f"the calculation broke down ({error})") from error
