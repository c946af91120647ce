"""The rise, fall and width of a single photoelectron's pulse."""

from functools import partial

from pmtbench.service.quantities.quantity import Lighting, Quantity

_of_shape = partial(
    Quantity,
    unit="ns",
    lighting=Lighting.DIM,
    # Shapes repeat to a few percent, and a much longer cable adds a fifth to the rise.
    alarm_percent=15,
    rises_only=False,
    advice="Check the signal cable, its termination, the base and the scope's bandwidth.",
)

QUANTITIES = (
    _of_shape(
        name="rise_ns",
        label="Rise time",
        description="Of single photoelectrons, from 10 to 90 % of their height.",
        read=lambda figures: figures.rise_ns,
    ),
    _of_shape(
        name="fall_ns",
        label="Fall time",
        description="Of single photoelectrons, from 90 to 10 % of their height.",
        read=lambda figures: figures.fall_ns,
    ),
    _of_shape(
        name="width_ns",
        label="Pulse width",
        description="Of single photoelectrons, at half their height.",
        read=lambda figures: figures.width_ns,
    ),
)
