"""A tube under an LED, read through a gate and histogrammed, with all that can go wrong."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc

from pmtbench.calib.errors import InputError
from pmtbench.calib.nature.tubes import ChargeSource
from pmtbench.calib.spectrum import Floats, Spectrum

Seed: TypeAlias = int | np.random.Generator

SCAN_MUS = tuple(np.linspace(0.57, 3.07, 15).tolist())
"""The light levels of the published scan."""

_SHARES = ("missed_flashes", "late_pulses", "afterpulses", "tails")


@dataclass(frozen=True, kw_only=True)
class UnsteadyLight:
    """How flashes depart from one brightness. Not at all by default."""

    light_spread: float = 0.0  # The flashes' rms over their mean.
    light_law: Literal["gamma", "lognormal", "gauss"] = "gamma"
    missed_flashes: float = 0.0  # The share of triggers at which the LED stays dark.

    def __post_init__(self) -> None:
        for name, size in vars(self).items():
            if not isinstance(size, int | float):
                continue
            if not math.isfinite(size) or (size < 0 and name != "pickup"):
                raise InputError(f"{name} must be a number of zero or more, got {size}")
            if name in _SHARES and size >= 1:
                raise InputError(f"{name} is a share and must be below 1, got {size}")

    def photoelectrons(self, rng: np.random.Generator, mu: float, events: int) -> NDArray[np.int64]:
        """How many each flash frees. `mu` is the mean of the flashes that are not missed."""
        counts = rng.poisson(mu * self._brightness(rng, events), events)
        if self.missed_flashes:
            counts[rng.random(events) < self.missed_flashes] = 0
        return counts

    def _brightness(self, rng: np.random.Generator, events: int) -> Floats | float:
        spread = self.light_spread
        if not spread:
            return 1.0
        if self.light_law == "gamma":
            return rng.gamma(spread**-2, spread**2, events)
        if self.light_law == "lognormal":
            variance = math.log1p(spread**2)
            return rng.lognormal(-variance / 2, math.sqrt(variance), events)
        return np.maximum(rng.normal(1, spread, events), 0)


@dataclass(frozen=True, kw_only=True)
class TrueFlaws(UnsteadyLight):
    """How a bench departs from Poisson light over a gaussian pedestal. None by default."""

    late_pulses: float = 0.0  # The share of photoelectrons whose pulse the gate's end cuts.
    afterpulses: float = 0.0  # Within the gate, for each photoelectron.
    dark_pulses: float = 0.0  # In each gate, blanks included.
    pickup: float = 0.0  # The shift of lit pedestals by the LED's pulse, in gains.
    tails: float = 0.0  # The share of events whose noise is `tail_width` times as wide.
    tail_width: float = 3.0
    interference: float = 0.0  # The amplitude of a sine, in pedestal widths.
    wander: float = 0.0  # The rms of the baseline's slow movement, in pedestal widths.
    clip: float | None = None  # The charge, in gains, whose pulse just fills the screen.
    hard_clip: bool = False  # The charge itself saturates there, as in a charge ADC.

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.clip == 0:
            raise InputError("clip must be above zero")

    def __str__(self) -> str:
        present = {f.name: v for f in fields(self) if (v := getattr(self, f.name)) != f.default}
        sizes = (f"{k}={v:.3g}" if isinstance(v, float) else f"{k}={v}" for k, v in present.items())
        return ", ".join(sizes) or "no flaws"

    def noise(self, rng: np.random.Generator, events: int) -> Floats:
        """Consecutive events' pedestals, in widths of the gaussian core."""
        noise = rng.standard_normal(events)
        if self.tails:
            noise[rng.random(events) < self.tails] *= self.tail_width
        if self.interference:
            noise += self.interference * np.sin(math.tau * rng.random(events, np.float32))
        if self.wander:
            first, last = rng.normal(0, self.wander, 2)
            noise += np.linspace(first, last, events)
        return noise


class ToyScan(NamedTuple):
    spectra: list[Spectrum]
    blanks: list[Spectrum]


@dataclass(frozen=True)
class ToyBench:
    """A tube with its electronics and histogram axis. Equal seeds give equal spectra."""

    tube: ChargeSource
    pedestal: float
    pedestal_width: float
    axis: tuple[float, float]
    bins: int = 1000
    unit: str | None = "nVs"
    flaws: TrueFlaws = field(default_factory=TrueFlaws)

    @property
    def gain(self) -> float:
        """The tube's true G, whatever the gate and the electronics make of it."""
        return self.tube.gain

    @property
    def weighted_gain(self) -> float:
        return self.tube.weighted_gain

    def with_flaws(self, **sizes: Any) -> "ToyBench":
        return replace(self, flaws=replace(self.flaws, **sizes))

    def charges(self, mu: float, events: int, seed: Seed) -> Floats:
        """The charge of each trigger. At a `mu` of zero the LED is not pulsed."""
        rng, flaws = np.random.default_rng(seed), self.flaws
        charges = self._flashes(rng, mu, events) if mu else np.zeros(events)
        dark = rng.integers(max(events, 1), size=rng.poisson(flaws.dark_pulses * events))
        np.add.at(charges, dark, self.tube.draw(rng, dark.size))
        if flaws.clip:
            charges = clipped(charges, flaws.clip * self.gain, hard=flaws.hard_clip)
        pedestal = self.pedestal + (flaws.pickup * self.gain if mu else 0.0)
        return charges + (pedestal + self.pedestal_width * flaws.noise(rng, events))

    def histogram(self, charges: Floats) -> Spectrum:
        low, high = self.axis
        places = np.clip((charges - low) * (self.bins / (high - low)) + 1, 0, self.bins + 1)
        counts = np.bincount(places.astype(np.intp), minlength=self.bins + 2)
        edges = np.linspace(low, high, self.bins + 1)
        return Spectrum(
            edges, counts[1:-1], unit=self.unit, underflow=counts[0], overflow=counts[-1]
        )

    def spectrum(self, mu: float, events: int = 250_000, *, seed: Seed) -> Spectrum:
        return self.histogram(self.charges(mu, events, seed))

    def blank(self, events: int = 10_000, *, seed: Seed) -> Spectrum:
        return self.spectrum(0.0, events, seed=seed)

    def scan(
        self,
        mus: Iterable[float] = SCAN_MUS,
        events: int = 250_000,
        blank_events: int = 10_000,
        *,
        seed: Seed,
    ) -> ToyScan:
        """A blank and a lit run at each light level."""
        rng, scan = np.random.default_rng(seed), ToyScan([], [])
        for mu in mus:
            scan.blanks.append(self.blank(blank_events, seed=rng))
            scan.spectra.append(self.spectrum(mu, events, seed=rng))
        return scan

    def _flashes(self, rng: np.random.Generator, mu: float, events: int) -> Floats:
        counts = self.flaws.photoelectrons(rng, mu, events)
        pulses = self.tube.draw(rng, int(counts.sum()))

        def some(share: float) -> NDArray[np.int64]:
            return rng.choice(pulses.size, rng.binomial(pulses.size, share), replace=False)

        late, followed = some(self.flaws.late_pulses), some(self.flaws.afterpulses)
        pulses[late] *= rng.random(late.size)
        pulses[followed] += self.tube.draw(rng, followed.size)
        return sums(pulses, counts)


def sums(pulses: Floats, counts: NDArray[np.int64]) -> Floats:
    """Each event's total, where the events take `counts` of the pulses in turn."""
    running = np.concatenate([[0.0], np.cumsum(pulses)])
    return np.diff(running[np.cumsum(counts)], prepend=0.0)


def clipped(charges: Floats, level: float, *, hard: bool = False) -> Floats:
    """What is left of gaussian pulses whose tops are cut at the height of a charge `level`."""
    kept = np.minimum(charges, level)
    if not hard:
        over = np.flatnonzero(charges > level)
        half_width = np.sqrt(np.log(charges[over] / level))
        kept[over] = level * half_width * 2 / math.sqrt(math.pi) + charges[over] * erfc(half_width)
    return kept
