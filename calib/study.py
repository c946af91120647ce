"""Toy studies: how far off, how scattered and how honest an estimator's gains are."""

import math
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby, product
from operator import itemgetter
from typing import TypeAlias

import numpy as np

from pmtbench.calib import InputError, fit, occupancy
from pmtbench.calib.models import candidates
from pmtbench.calib.result import OK
from pmtbench.calib.spectrum import Floats
from pmtbench.calib.toys import ToyTube

MAX_MU = 20
MAX_EVENTS = 10_000_000
MAX_PHOTOELECTRONS = 20_000_000

Toy: TypeAlias = tuple[float, int]
"""A light level and a running number."""
Outcomes: TypeAlias = list[tuple[float, float, bool]]
"""Gain, error and whether it was `ok`, for each estimator. A failed one has NaN."""
ToyMap: TypeAlias = Callable[[Callable[[Toy], Outcomes], Iterable[Toy]], Iterable[Outcomes]]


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
    wrong_yet_ok: int  # more than four of its own errors from the truth
    bias_percent: float | None = None
    bias_error_percent: float | None = None
    spread_percent: float | None = None
    error_percent: float | None = None  # the rms of the errors reported
    coverage_percent: float | None = None  # the truth within one error: ideally 68.3

    @property
    def estimator(self) -> str:
        return self.model or f"occupancy f={self.fraction:g}"


@dataclass(frozen=True)
class Study:
    """Every model is fitted to, and occupancy at every fraction is taken from, the same toys."""

    tube: ToyTube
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

    def run(self, toy_map: ToyMap = map) -> Iterator[Row]:
        """The rows, light level by light level. Any `toy_map` that keeps order gives the same."""
        outcomes = toy_map(self._analyse, product(self.mus, range(self.toys)))
        levels = (mu for mu in self.mus for _ in range(self.toys))
        estimators = [*product(self.models, [None]), *product([None], self.fractions)]
        for mu, group in groupby(zip(levels, outcomes, strict=True), itemgetter(0)):
            table = np.array([outcome for _, outcome in group])
            for (model, fraction), columns in zip(
                estimators, table.transpose(1, 2, 0), strict=True
            ):
                gains, errors, ok = columns
                yield summarise(
                    model, fraction, mu, gains / self.tube.gain - 1, errors / self.tube.gain, ok
                )

    def _analyse(self, toy: Toy) -> Outcomes:
        # Seeded by what it is, not by its turn, a toy is the same in any study on any computer.
        mu, number = toy
        rng = np.random.default_rng([self.seed, number, *struct.pack("<d", mu)])
        lit = self.tube.spectrum(mu, self.events, seed=rng)
        blank = self.tube.blank(self.blank_events, seed=rng)
        results = [fit(lit, model, cost=self.cost) for model in self.models]
        results += [occupancy(lit, blank, fraction) for fraction in self.fractions]
        return [(r.gain or math.nan, r.gain_error or math.nan, r.status == OK) for r in results]


def summarise(
    model: str | None, fraction: float | None, mu: float, misses: Floats, errors: Floats, ok: Floats
) -> Row:
    """`misses` and `errors` are relative to the true gain, and NaN for a failed toy."""
    known = np.isfinite(misses + errors)
    row = Row(
        method="fit" if model else "occupancy",
        model=model,
        fraction=fraction,
        mu=mu,
        toys=misses.size,
        ok_percent=100 * float(ok.mean()),
        failed=int(np.count_nonzero(np.isnan(misses))),
        wrong_yet_ok=int(np.count_nonzero(ok * (np.abs(misses) > 4 * errors))),
    )
    misses, errors = 100 * misses[known], 100 * errors[known]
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
    )
