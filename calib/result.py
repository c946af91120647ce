"""The outcome of a calibration."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NoReturn

from pmtbench.calib.errors import InputError
from pmtbench.calib.models import MODELS, Response
from pmtbench.calib.models.corrected import Corrected

OK, SUSPECT, FAILED = "ok", "suspect", "failed"
PEAK = "peak"  # The method that gives `peak_charge`, and no gain.


def status_for(reasons: Sequence[str]) -> str:
    """The status of a result that has a gain."""
    return SUSPECT if reasons else OK


class FrozenDict(dict[str, float]):
    """A dict that cannot be changed, and unlike a mapping proxy can be pickled."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("a result cannot be changed")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


@dataclass(frozen=True, kw_only=True)
class FitResult:
    """A gain with its verdict. What is not known is None: a failed result has no gain.

    Charges are in the input's unit, on the axis multiplied by `polarity`, so signals are positive.
    """

    status: str
    reasons: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # what was found and allowed for, such as the LED's spread
    left_out: tuple[str, ...] = ()  # which runs a joint fit could not use, and why
    method: str = "fit"  # or "locked", "joint", "occupancy", "peak", "calibrated"
    model: str | None = None
    cost: str | None = None
    unit: str | None = None
    polarity: int | None = None
    events: float | None = None

    gain: float | None = None
    gain_error: float | None = None
    gain_systematic: float | None = None  # one sigma of what the spectrum cannot show
    weighted_gain: float | None = None  # gain + gain_sigma^2 / gain: small charges hardly count
    weighted_gain_error: float | None = None  # statistical alone, never widened for a misfit
    error_scale: float | None = None  # gain_error over the error from the covariance alone
    gain_interval: tuple[float, float] | None = None  # MINOS, one sigma
    model_uncertainty: float | None = None  # how far the gains of auto's two models lie apart
    gain_electrons: float | None = None
    gain_sigma: float | None = None  # sigma_G, the standard deviation of the whole response
    gain_sigma_error: float | None = None
    peak_charge: float | None = None
    peak_charge_error: float | None = None
    resolution: float | None = None  # the main peak's standard deviation over its mean
    peak_to_valley: float | None = None
    occupancy_gain: float | None = None  # the model-free cross-check, given a blank
    occupancy_gain_error: float | None = None
    occupancy_cut: float | None = None  # Triggers below this charge were counted as empty.

    mu: float | None = None
    mu_error: float | None = None
    pedestal: float | None = None
    pedestal_width: float | None = None
    chi2_ndf: float | None = None
    ndf: int | None = None
    parameters: Mapping[str, float] = field(default_factory=FrozenDict, hash=False)
    parameter_errors: Mapping[str, float] = field(default_factory=FrozenDict, hash=False)

    # The flaws of the bench that were found and allowed for.
    light_spread: float | None = None  # from flash to flash: the relative standard deviation
    light_skew: float | None = None  # its skewness over a gamma distribution's
    missed_share: float | None = None  # of the triggers, on which the light did not flash
    pedestal_shape: Mapping[str, float] = field(default_factory=FrozenDict, hash=False)
    pedestal_shift: float | None = None  # the lit pedestal less the blank's
    clip_level: float | None = None  # above the pedestal
    response_correction: tuple[float, ...] = ()  # the shares that a flexible response adds

    triggers: float | None = None  # the fitted normalisation
    stray_events: float | None = None  # spread evenly over the fit range
    fit_range: tuple[float, float] | None = None

    runs: tuple["FitResult", ...] = ()  # of a joint fit, in the order given
    gain_offset: float | None = None  # of one such run, relative to the shared gain
    own_gain: float | None = None  # of one such run, with a shape of its own
    own_gain_error: float | None = None
    own_parameters: Mapping[str, float] = field(default_factory=FrozenDict, hash=False)
    own_parameter_errors: Mapping[str, float] = field(default_factory=FrozenDict, hash=False)
    shape_p_value: float | None = None  # that the shape does not move with mu
    shape_drift: float | None = None  # relative change of gain from the lowest mu to the highest

    # Rebuilt from the model, its parameters and correction where not given, so it is not stored.
    response: Response | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name in _STORED:
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _frozen(value))
        if self.response is None and self.model in MODELS and self.parameters:
            response = MODELS[self.model].from_parameters(self.parameters)
            if self.response_correction:
                response = Corrected(base=response, shares=self.response_correction)
            object.__setattr__(self, "response", response)

    @property
    def gain_total_error(self) -> float | None:
        """The statistical and the systematic error in quadrature."""
        return self.gain_error and math.hypot(self.gain_error, self.gain_systematic or 0)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data."""
        return {name: _plain(getattr(self, name)) for name in _STORED}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "FitResult":
        """Restore what any version's `to_dict` gave: unknown keys are dropped, absent ones None."""
        known = {name: data[name] for name in _STORED if data.get(name) is not None}
        known["runs"] = [cls.from_dict(run) for run in known.get("runs", ())]
        return cls(**known)


_STORED = tuple(each.name for each in fields(FitResult) if each.name != "response")


def locked_response(shape: FitResult | Response | None) -> Response | None:
    """The response that an estimator's `shape` option stands for."""
    response = shape.response if isinstance(shape, FitResult) else shape
    if shape is not None and not isinstance(response, Response):
        raise InputError("shape must be a response, or a fit result that has one")
    return response


def _frozen(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return tuple(map(_frozen, value))
    if isinstance(value, dict):
        return FrozenDict({key: float(x) for key, x in value.items() if math.isfinite(x)})
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, FitResult):
        return value.to_dict()
    return dict(value) if isinstance(value, dict) else value
