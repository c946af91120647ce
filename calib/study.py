"""Toy studies: how far off, how scattered and how honest an estimator's gains are."""

import math
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby, product
from operator import attrgetter
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from pmtbench.calib import FitResult, InputError, fit, occupancy
from pmtbench.calib.models import candidates
from pmtbench.calib.nature import ToyBench
from pmtbench.calib.reasons import SIGMAS
from pmtbench.calib.result import OK
from pmtbench.calib.spectrum import Floats, Spectrum

# A toy is drawn photoelectron by photoelectron, so these bound its time and memory.
MAX_MU = 20
MAX_EVENTS = 10_000_000
MAX_PHOTOELECTRONS = 20_000_000


class ToyResult(NamedTuple):
    """What one estimator made of one toy. A failed one has NaN."""

    gain: float
    error: float
    total_error: float
    ok: bool

    @classmethod
    def of(cls, result: FitResult) -> Self:
        numbers = result.gain, result.gain_error, result.gain_total_error
        gain, error, total_error = (number or math.nan for number in numbers)
        return cls(gain, error, total_error, result.status == OK)


class AnalysedToy(NamedTuple):
    mu: float
    number: int
    lit: Spectrum
    blank: Spectrum
    outcomes: list[ToyResult]  # One for each of the study's estimators.


Toy: TypeAlias = tuple[float, int]
"""A light level and a running number."""
ToyMap: TypeAlias = Callable[[Callable[[Toy], AnalysedToy], Iterable[Toy]], Iterable[AnalysedToy]]


@dataclass(frozen=True)
class Row:
    """One estimator at one light level. Bias, spread and error are in percent of the true gain.

    They and the coverage are taken over every toy that gave a gain, `suspect` ones too.
    """

    method: str
    model: str | None
    fraction: float | None
    mu: float
    toys: int
    ok_percent: float
    failed: int
    wrong_yet_ok: int  # more than four of its statistical errors from the truth
    bias_percent: float | None = None
    bias_error_percent: float | None = None
    spread_percent: float | None = None
    error_percent: float | None = None  # the rms of the errors reported
    coverage_percent: float | None = None  # the truth within one error: ideally 68.3
    total_error_percent: float | None = None  # likewise, with the systematic error
    total_coverage_percent: float | None = None

    @property
    def estimator(self) -> str:
        return _estimator(self.model, self.fraction)


@dataclass(frozen=True)
class Study:
    """Every model is fitted to, and occupancy at every fraction is taken from, the same toys."""

    bench: ToyBench
    mus: tuple[float, ...]
    models: tuple[str, ...] = ()
    fractions: tuple[float, ...] = ()
    cost: str = "poisson"
    toys: int = 200
    events: int = 250_000
    blank_events: int = 10_000
    seed: int = 1

    def __post_init__(self) -> None:
        for model in self.models:
            candidates(model)
        if not all(0 < mu <= MAX_MU for mu in self.mus):
            raise InputError(f"mu must be above 0 and at most {MAX_MU}")
        if not all(0 < fraction < 1 for fraction in self.fractions):
            raise InputError("a fraction must lie between 0 and 1")
        if not all(0 < events <= MAX_EVENTS for events in (self.events, self.blank_events)):
            raise InputError(f"a toy takes 1 to {MAX_EVENTS:,} events")
        if self.events * max(self.mus, default=0) > MAX_PHOTOELECTRONS:
            raise InputError(f"events times mu must be at most {MAX_PHOTOELECTRONS:,}")

    @property
    def estimators(self) -> list[str]:
        return [_estimator(*method) for method in self._methods]

    def run(self, toy_map: ToyMap = map) -> Iterator[Row]:
        """The rows, light level by light level. Any `toy_map` that keeps order gives the same."""
        toys = toy_map(self._analyse, product(self.mus, range(self.toys)))
        for mu, group in groupby(toys, attrgetter("mu")):
            table = np.array([toy.outcomes for toy in group]).transpose(1, 2, 0)
            for (model, fraction), (*charges, ok) in zip(self._methods, table, strict=True):
                gains, errors, total_errors = np.array(charges) / self.bench.gain
                yield summarise(model, fraction, mu, gains - 1, errors, total_errors, ok)

    @property
    def _methods(self) -> list[tuple[str | None, float | None]]:
        return [*product(self.models, [None]), *product([None], self.fractions)]

    def _analyse(self, toy: Toy) -> AnalysedToy:
        # The seed depends on mu and the toy's number alone, so other studies get the same toy.
        mu, number = toy
        rng = np.random.default_rng([self.seed, number, *struct.pack("<d", mu)])
        lit = self.bench.spectrum(mu, self.events, seed=rng)
        blank = self.bench.blank(self.blank_events, seed=rng)
        results = [fit(lit, model, cost=self.cost) for model in self.models]
        results += [occupancy(lit, blank, fraction) for fraction in self.fractions]
        return AnalysedToy(mu, number, lit, blank, [ToyResult.of(result) for result in results])


def _estimator(model: str | None, fraction: float | None) -> str:
    return model or f"occupancy f={fraction:g}"


def summarise(
    model: str | None,
    fraction: float | None,
    mu: float,
    misses: Floats,
    errors: Floats,
    total_errors: Floats,
    ok: Floats,
) -> Row:
    """Misses and errors are relative to the true gain, and NaN for a failed toy."""
    known = np.isfinite(misses + errors)
    row = Row(
        method="fit" if model else "occupancy",
        model=model,
        fraction=fraction,
        mu=mu,
        toys=misses.size,
        ok_percent=100 * float(ok.mean()),
        failed=int(np.count_nonzero(np.isnan(misses))),
        wrong_yet_ok=int(np.count_nonzero(ok * (np.abs(misses) > SIGMAS * errors))),
    )
    misses, errors, total_errors = (100 * each[known] for each in (misses, errors, total_errors))
    if misses.size < 2:
        return row
    spread = float(misses.std(ddof=1))
    return replace(
        row,
        bias_percent=float(misses.mean()),
        bias_error_percent=spread / math.sqrt(misses.size),
        spread_percent=spread,
        error_percent=math.sqrt(np.mean(errors**2)),
        coverage_percent=100 * float(np.mean(np.abs(misses) <= errors)),
        total_error_percent=math.sqrt(np.mean(total_errors**2)),
        total_coverage_percent=100 * float(np.mean(np.abs(misses) <= total_errors)),
    )
