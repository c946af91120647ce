"""The gain history, and gain against high voltage."""

from datetime import datetime

from pydantic import Field

from pmtbench.service.schemas.base import Followed, Reply, Status

SYSTEMATIC = "One standard deviation of what the spectrum cannot show."
WEIGHTED = "The mean charge with each weighted by itself, to which small charges hardly matter."


class Gain(Reply):
    """A point of a tube's history: the gain from one scan at one voltage, or from one run."""

    taken_at: datetime
    gain: float | None = Field(
        description="Mean charge of one photoelectron; null if failed, or a peak."
    )
    gain_error: float | None = Field(description="Statistical: one standard deviation.")
    unit: str = Field(description="nVs, or ADC where the scale is not known.")
    gain_electrons: float | None = Field(description="At the anode, before any amplifier.")
    hv: float | None = Field(description="The high voltage, in volts.")
    status: Status
    scan_id: int
    run_id: int | None = Field(description="Null for the gain of a whole scan.")
    monitored: bool = Field(description="False for single runs and the points of a voltage scan.")
    model: str | None
    tag: str
    mu: float | None = Field(
        description="Mean photoelectrons a trigger; of a scan, in its brightest run."
    )
    pedestal: float | None = Field(description="Of a scan, the mean over its runs.")
    pedestal_width: float | None
    reasons: list[str] = Field(description="Why the status is not ok.")
    gain_systematic: float | None = Field(description=SYSTEMATIC)
    gain_electrons_error: float | None
    gain_electrons_systematic: float | None
    weighted_gain: float | None = Field(description=WEIGHTED)
    weighted_gain_error: float | None
    quantity: Followed = Field(description="The field that holds what the analysis measures.")
    peak_charge: float | None = Field(description="Of the single-photoelectron peak.")
    peak_charge_error: float | None
    change_percent: float | None = Field(description="From its baseline, as alarms judge it.")
    change_error_percent: float | None
    led_voltage: float | None = Field(description="That gave `mu`.")
    temperature_c: float | None
    notes: list[str] = Field(description="What the fit found, and allowed for.")
    left_out: list[str] = Field(description="Which of the scan's runs were not used, and why.")
    voided: bool = Field(description="Only ever true with `include_voided`.")


class CurvePoint(Reply):
    hv: float
    gain: float = Field(description="In the curve's unit.")
    gain_error: float
    gain_systematic: float | None
    taken_at: datetime
    scan_id: int


class GainCurve(Reply):
    """G = amplitude x V^exponent, and the voltage at which it gives the target."""

    tube: str
    target_gain: float | None
    voltage: float | None = Field(description="Null for an ADC scale with no target given.")
    voltage_error: float | None = Field(description="Statistical, and from change between scans.")
    voltage_systematic: float | None = Field(description="From the gains' systematic errors.")
    quantity: Followed = Field(description="What the points and the target are of.")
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
    notes: list[str] = Field(description="What weakens the curve.")
