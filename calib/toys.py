"""Reference tubes, and toy spectra drawn from the fit's own models. See `nature` for others."""

from dataclasses import dataclass

import numpy as np

from pmtbench.calib.models import Response
from pmtbench.calib.models.builtin import Polya, PolyaSoft, Smirnov
from pmtbench.calib.nature.bench import SCAN_MUS as SCAN_MUS
from pmtbench.calib.nature.bench import Seed
from pmtbench.calib.nature.catalogue import BENCHES, TUBE_PARAMETERS
from pmtbench.calib.spectrum import Floats, Spectrum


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


def _reference(name: str, model: type[Response]) -> ToyTube:
    bench, response = BENCHES[name], model.from_parameters(TUBE_PARAMETERS[name])
    return ToyTube(response, bench.pedestal, bench.pedestal_width, bench.axis)


R1408 = _reference("R1408", Polya)
R1408_SOFT = _reference("R1408-soft", PolyaSoft)
R7081 = _reference("R7081", Smirnov)
