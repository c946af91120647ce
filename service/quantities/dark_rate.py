"""The rate of pulses with the light off."""

from pmtbench.service.quantities.quantity import Lighting, Quantity

QUANTITIES = (
    Quantity(
        name="dark_rate_hz",
        label="Dark rate",
        unit="Hz",
        description="Pulses a second above the threshold, with the LED off.",
        lighting=Lighting.OFF,
        read=lambda figures: figures.dark_rate_hz,
        alarm_percent=50,  # One kelvin is worth up to 19 %, and a doubling must not pass.
        advice="Check for a light leak, recent daylight, the temperature and the high voltage.",
    ),
)
