"""Afterpulses, by their number and by their charge."""

from functools import partial

from pmtbench.service.quantities.quantity import Lighting, Quantity

_of_afterpulses = partial(
    Quantity,
    unit="per PE",
    lighting=Lighting.BRIGHT,
    alarm_percent=30,  # Well beyond what a few percent of gain do to the threshold.
    advice="Gas, often helium, may be getting into the tube.",
)

QUANTITIES = (
    _of_afterpulses(
        name="afterpulses_per_pe",
        label="Afterpulse rate",
        description="Pulses after a flash, less dark pulses, for each photoelectron in it.",
        read=lambda figures: figures.afterpulses_per_pe,
    ),
    _of_afterpulses(
        name="afterpulse_charge_per_pe",
        label="Afterpulse charge",
        description="The charge of the afterpulses over the charge of the flash.",
        read=lambda figures: figures.afterpulse_charge_per_pe,
    ),
)
