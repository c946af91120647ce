"""Reference tubes, and toy spectra drawn from them event by event."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from pmtbench.calib.models import Response
from pmtbench.calib.models.builtin import Polya, PolyaSoft, Smirnov
from pmtbench.calib.spectrum import Floats, Spectrum

Seed: TypeAlias = int | np.random.Generator


@dataclass(frozen=True)
class ToyTube:
    """A tube with its electronics and histogram axis. Equal seeds give equal toys."""

    response: Response
    pedestal: float
    pedestal_width: float
    axis: tuple[float, float]
    bins: int = 1000
    unit: str | None = "nVs"

    @property
    def gain(self) -> float:
        return self.response.gain

    @property
    def edges(self) -> Floats:
        return np.linspace(*self.axis, self.bins + 1)

    def charges(self, mu: float, events: int, seed: Seed) -> Floats:
        """The charge of each of `events` triggers, at `mu` photoelectrons a trigger."""
        rng = np.random.default_rng(seed)
        charges = rng.normal(self.pedestal, self.pedestal_width, events)
        # A Poisson total, dealt out at random, leaves a Poisson number in every trigger.
        triggers = rng.integers(max(events, 1), size=rng.poisson(mu * events))
        charges += np.bincount(triggers, self.response.sample(rng, triggers.size), events)
        if self.response.background:
            probability, background = self.response.background
            charges += background.sample(rng, events) * (rng.random(events) < probability)
        return charges

    def histogram(self, charges: Floats) -> Spectrum:
        low, high = self.axis
        return Spectrum(
            self.edges,
            np.histogram(charges, self.bins, self.axis)[0],
            unit=self.unit,
            underflow=int(np.count_nonzero(charges < low)),
            overflow=int(np.count_nonzero(charges > high)),
        )

    def spectrum(self, mu: float, events: int = 250_000, *, seed: Seed) -> Spectrum:
        return self.histogram(self.charges(mu, events, seed))

    def blank(self, events: int = 10_000, *, seed: Seed) -> Spectrum:
        return self.spectrum(0.0, events, seed=seed)


R1408 = ToyTube(
    Polya.from_parameters({"lambda": 7.79, "theta": 5.1, "alpha": 23.0, "w": 0.41}),
    pedestal=0.02199,
    pedestal_width=0.00562,
    axis=(-0.6395, 1.3605),
)
R1408_SOFT = replace(
    R1408,
    response=PolyaSoft.from_parameters(R1408.response.parameters | {"alpha2": 46.0, "w2": 0.20}),
)
R7081 = ToyTube(
    Smirnov.from_parameters({"Q": 0.0292, "sigma": 0.0078, "alpha": 65.0, "w": 0.19}),
    pedestal=0.001,
    pedestal_width=0.0028,
    axis=(-0.1, 0.5),
)
REFERENCE_TUBES = {"R1408": R1408, "R1408-soft": R1408_SOFT, "R7081": R7081}

SCAN_MUS = tuple(np.linspace(0.57, 3.07, 15).tolist())
