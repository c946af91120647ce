"""Runs, their spectra and their calibrations."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from pmtbench.calib.spectrum import MAX_BINS
from pmtbench.calib.units import DEFAULT_LOAD_OHMS, UNITS, parse_unit
from pmtbench.service.names import Name, Serial
from pmtbench.service.schemas.base import Body, BodyTime, Reply, Status
from pmtbench.service.schemas.gains import SYSTEMATIC, WEIGHTED
from pmtbench.service.store.spectra import RunKind


# Its name is promised, as a schema of the OpenAPI document.
class Estimate(Reply):
    """A gain with its verdict. Charges are positive, in `unit`."""

    status: Status
    reasons: list[str] = Field(description="Why the status is not ok.")
    gain: float | None = None
    gain_error: float | None = Field(default=None, description="Statistical.")
    gain_systematic: float | None = Field(default=None, description=SYSTEMATIC)
    unit: str | None = None
    mu: float | None = None
    mu_error: float | None = None


class RunInFit(Reply):
    """One run's part in a scan's fit."""

    number: int = Field(description="From 1, as in the fit's sentences.")
    run_id: int
    used: bool
    status: Status
    reasons: list[str]
    events: float | None = None
    mu: float | None = None
    mu_error: float | None = None
    pedestal: float | None = None
    pedestal_width: float | None = None
    chi2_ndf: float | None = None
    own_gain: float | None = Field(default=None, description="With a shape of its own.")
    own_gain_error: float | None = None
    own_parameters: dict[str, float] = Field(default={}, description="That shape.")
    own_parameter_errors: dict[str, float] = Field(default={})
    occupancy_gain: float | None = Field(default=None, description="Model-free, given a blank.")
    occupancy_gain_error: float | None = None
    peak_charge: float | None = None
    peak_charge_error: float | None = None


class Calibration(Estimate):
    """One fit of a run, or of a scan's runs at one high voltage."""

    model: str | None = None
    method: str | None = None
    cost: str | None = None
    gain_electrons: float | None = None
    weighted_gain: float | None = Field(default=None, description=WEIGHTED)
    weighted_gain_error: float | None = None
    gain_sigma: float | None = Field(default=None, description="Spread of one PE's charge.")
    gain_sigma_error: float | None = None
    peak_charge: float | None = Field(default=None, description="Of the main one-PE peak.")
    peak_charge_error: float | None = None
    resolution: float | None = Field(default=None, description="That peak's width over its mean.")
    peak_to_valley: float | None = None
    model_uncertainty: float | None = Field(default=None, description="Gap between two models.")
    pedestal: float | None = None
    pedestal_width: float | None = None
    chi2_ndf: float | None = None
    ndf: int | None = None
    shape_p_value: float | None = Field(
        default=None, description="That shape is the same at all mu."
    )
    shape_drift: float | None = Field(default=None, description="Of gain, from low to high mu.")
    parameters: dict[str, float] = Field(default={})
    parameter_errors: dict[str, float] = Field(default={})
    light_spread: float | None = Field(default=None, description="Relative, from flash to flash.")
    missed_share: float | None = Field(default=None, description="Of triggers with no flash.")
    pedestal_shift: float | None = Field(default=None, description="Lit less blank.")
    clip_level: float | None = Field(default=None, description="Charge above the pedestal.")
    notes: list[str] = Field(default=[], description="What the fit found, and allowed for.")
    left_out: list[str] = Field(default=[], description="Which runs were not used, and why.")
    runs: list[RunInFit] = Field(description="Of a fit of several runs, oldest first.")
    occupancy: Estimate | None = Field(description="The model-free estimate, given a pedestal run.")
    run_ids: list[int] = Field(description="The LED runs used.")
    pedestal_run_ids: list[int]
    tag: str
    software_version: str
    created_at: datetime


class Run(Reply):
    id: int
    tube: str
    scan_id: int
    step: int | None
    kind: RunKind
    taken_at: datetime
    hv: float | None
    led_voltage: float | None
    load_ohms: float
    amplifier_gain: float
    unit: str
    events: float = Field(description="Underflow and overflow included.")
    underflow: float
    overflow: float
    temperature_c: float | None
    zero: float | None = Field(description="Where charge is zero, in `unit`, if that was stated.")
    settings: dict[str, Any] = Field(description="As read back from the instruments.")
    calibration: Calibration | None = Field(description="Null for a pedestal run, or until fitted.")


class Component(Reply):
    photoelectrons: int
    counts: list[float]


class FitCurve(Reply):
    """One value for each bin of the spectrum."""

    expected: list[float] = Field(description="The counts that the fit predicts.")
    components: list[Component] = Field(description="The parts with 0, 1, 2... photoelectrons.")
    residuals: list[float | None] = Field(description="In sigmas; null outside the fitted range.")


class Spectrum(Reply):
    run_id: int
    unit: str
    edges: list[float]
    counts: list[float]
    underflow: float
    overflow: float
    fit: FitCurve | None = Field(description="Null unless a fit gave a gain.")


# The bounds of an upload are far outside any bench. They keep sums and squares finite.
MAX_VOLTS = 1e5
_Count = Annotated[float, Field(ge=0, le=1e15)]
_Edge = Annotated[float, Field(ge=-1e30, le=1e30)]


class RunUpload(Body):
    tube: Serial = Field(description="Created if new.")
    taken_at: BodyTime
    kind: RunKind
    edges: list[_Edge] = Field(
        max_length=MAX_BINS + 1, fail_fast=True, description="Rising; one more than counts."
    )
    counts: list[_Count] = Field(min_length=1, max_length=MAX_BINS, fail_fast=True)
    unit: Annotated[str, Field(max_length=20), AfterValidator(parse_unit)] = Field(
        description=f"One of {', '.join(UNITS)}.", examples=["nVs"]
    )
    hv: float | None = Field(
        default=None,
        ge=-MAX_VOLTS,
        le=MAX_VOLTS,
        description="In volts. Only the magnitude is kept.",
    )
    led_voltage: float | None = Field(default=None, ge=-1e3, le=1e3)
    scan: Name | None = Field(default=None, description="Runs with one label form one scan.")
    underflow: _Count = 0
    overflow: _Count = 0
    load_ohms: float = Field(default=DEFAULT_LOAD_OHMS, ge=1e-3, le=1e9)
    amplifier_gain: float = Field(default=1, ge=1e-6, le=1e9)
    temperature_c: float | None = Field(
        default=None, ge=-273.15, le=200, description="Of the tube, in degrees Celsius."
    )
    method: Literal["fit", "peak"] | None = Field(
        default=None, description="By default that of the tag that the tube follows."
    )
    zero: _Edge | None = Field(
        default=None, description="Where charge is zero, in `unit`, for the peak method."
    )
