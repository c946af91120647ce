"""The spread of single photoelectrons' arrival times."""

from pmtbench.service.quantities.quantity import Lighting, Quantity

QUANTITIES = (
    Quantity(
        name="time_spread_ns",
        label="Time spread (light included)",
        unit="ns",
        description="Full width at half maximum of single photoelectrons' arrival times. "
        "It includes the length of the flash, so the tube's own spread is smaller.",
        lighting=Lighting.DIM,
        read=lambda figures: figures.time_spread_ns,
        alarm_percent=25,  # The flash's length varies a little with the LED's drive.
        advice="Check the LED's pulse width, the trigger cable and the trigger level.",
    ),
)
