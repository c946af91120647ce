"""The gain history, and gain against high voltage."""

from datetime import datetime

from pydantic import Field

from pmtbench.service.schemas.base import Reply, Status


class Gain(Reply):
    """A point of a tube's history: the gain from one scan at one voltage, or from one run."""

    taken_at: datetime
    gain: float | None = Field(description="Mean charge of one photoelectron; null if failed.")
    gain_error: float | None = Field(description="One standard deviation, from the fit alone.")
    unit: str = Field(description="nVs, or ADC where the scale is not known.")
    gain_electrons: float | None = Field(description="At the anode, before any amplifier.")
    hv: float | None = Field(description="The high voltage, in volts.")
    status: Status
    scan_id: int
    run_id: int | None = Field(description="Null for the gain of a whole scan.")
    monitored: bool = Field(description="False for single runs and the points of a voltage scan.")
    model: str | None
    tag: str
    mu: float | None = Field(description="Mean number of photoelectrons a trigger.")
    pedestal: float | None
    pedestal_width: float | None
    reasons: list[str] = Field(description="Why the status is not ok.")


class CurvePoint(Reply):
    hv: float
    gain: float = Field(description="In the curve's unit.")
    gain_error: float
    taken_at: datetime
    scan_id: int


class GainCurve(Reply):
    """G = amplitude x V^exponent, and the voltage at which it gives the target."""

    tube: str
    target_gain: float | None
    voltage: float | None = Field(description="Null for an ADC scale with no target given.")
    voltage_error: float | None
    extrapolated: bool | None = Field(description="The voltage lies outside those measured.")
    unit: str = Field(description="Of the gains and the target: electrons, or ADC.")
    amplitude: float
    exponent: float
    exponent_error: float
    chi2_ndf: float | None = Field(description="Null for two points.")
    model: str | None
    tag: str
    scan_id: int | None = Field(description="The voltage scan; null if the points are of several.")
    points: list[CurvePoint]
