"""The bench that a study draws its toys from: a named or a fitted tube, with any changes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pmtbench.calib.convolution import PEDESTAL_REACH
from pmtbench.calib.errors import InputError
from pmtbench.calib.models import Response
from pmtbench.calib.models.corrected import Corrected, uncorrected
from pmtbench.calib.nature import BENCHES, ToyBench, TrueFlaws
from pmtbench.calib.nature.bench import Seed
from pmtbench.calib.nature.catalogue import TUBE_PARAMETERS, tube_of
from pmtbench.calib.nature.tubes import ChargeSource
from pmtbench.calib.result import FitResult
from pmtbench.calib.spectrum import MAX_BINS, Floats

_AXIS_GAINS = 16  # The axis of a fitted tube holds nearly all of the brightest run that is fitted.
_ELECTRONICS = ("pedestal", "pedestal_width", "axis_start", "axis_end", "bins")
_FLAWS = tuple(field.name for field in fields(TrueFlaws) if field.name != "light_law")


@dataclass(frozen=True)
class _FittedTube:
    response: Response

    @property
    def gain(self) -> float:
        return self.response.gain

    @property
    def weighted_gain(self) -> float:
        return self.response.weighted_gain

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.response.sample(rng, count)


class _FittedBench(ToyBench):
    """Adds the charge that a model such as Bellamy's gives each trigger, whatever the light."""

    tube: _FittedTube

    def charges(self, mu: float, events: int, seed: Seed) -> Floats:
        rng = np.random.default_rng(seed)
        charges = super().charges(mu, events, rng)
        if self.tube.response.background:
            probability, background = self.tube.response.background
            charges += background.sample(rng, events) * (rng.random(events) < probability)
        return charges


def named_bench(name: str, changes: Mapping[str, float]) -> ToyBench:
    return _changed(BENCHES[name], TUBE_PARAMETERS[name], tube_of, changes)


def fitted_bench(result: FitResult, changes: Mapping[str, float]) -> ToyBench:
    run = next((run for run in (result, *result.runs) if run.fit_range), result)
    if not ((response := result.response) and run.pedestal is not None and run.pedestal_width):
        raise InputError("that result has no pedestal")
    axis = (
        run.pedestal - PEDESTAL_REACH * run.pedestal_width,
        run.pedestal + _AXIS_GAINS * response.gain,
    )
    bench = _FittedBench(
        _FittedTube(response), run.pedestal, run.pedestal_width, axis, unit=result.unit
    )

    def build(parameters: Mapping[str, float]) -> ChargeSource:
        if min(parameters.values()) < 0 or parameters.get("w", 0) + parameters.get("w2", 0) >= 1:
            raise InputError("the tube's parameters must be positive, and its shares below 1")
        try:
            changed = uncorrected(response).from_parameters(parameters)
            has_moments = 0 < changed.weighted_gain < math.inf
        except ArithmeticError:
            has_moments = False
        if not has_moments:
            raise InputError("the tube's rates and widths must be above zero, and not extreme")
        if isinstance(response, Corrected):
            changed = replace(response, base=changed)
        return _FittedTube(changed)

    return _changed(bench, response.parameters, build, changes)


def _changed(
    bench: ToyBench,
    parameters: Mapping[str, float],
    build: Callable[[Mapping[str, float]], ChargeSource],
    changes: Mapping[str, float],
) -> ToyBench:
    """Unless it is given, the axis follows the pedestal and the gain."""
    known = (*parameters, *_ELECTRONICS, *_FLAWS)
    for name, value in changes.items():
        if name not in known:
            raise InputError(f"this tube has no {name!r}; there are {', '.join(known)}")
        if not math.isfinite(value):
            raise InputError(f"{name} must be a finite number")
    tube = bench.tube
    if changes.keys() & parameters.keys():
        tube = build({name: changes.get(name, value) for name, value in parameters.items()})
    pedestal = changes.get("pedestal", bench.pedestal)
    start, end = (pedestal + (x - bench.pedestal) * tube.gain / bench.gain for x in bench.axis)
    axis = changes.get("axis_start", start), changes.get("axis_end", end)
    width = changes.get("pedestal_width", bench.pedestal_width)
    bins = changes.get("bins", bench.bins)
    if width <= 0 or axis[0] >= axis[1]:
        raise InputError("pedestal_width must be above zero, and axis_start below axis_end")
    if bins != int(bins) or not 1 <= bins <= MAX_BINS:
        raise InputError(f"bins must be a whole number from 1 to {MAX_BINS:,}")
    flaws: dict[str, Any] = {name: size for name, size in changes.items() if name in _FLAWS}
    bench = replace(bench, tube=tube, pedestal=pedestal, pedestal_width=width, axis=axis)
    return replace(bench, bins=int(bins)).with_flaws(**flaws)
