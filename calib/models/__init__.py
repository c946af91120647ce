"""Single-photoelectron response models."""

import inspect

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.models.builtin import (
    Bellamy,
    Gauss,
    Lognormal,
    Polya,
    PolyaSoft,
    Smirnov,
    SmirnovSoft,
    Weibull,
)
from pmtbench.calib.models.response import Response, variable

__all__ = ["AUTO", "MODELS", "MODEL_NAMES", "Response", "candidates", "check_model", "variable"]

MODELS: dict[str, type[Response]] = {
    model.name: model
    for model in (Polya, Smirnov, PolyaSoft, SmirnovSoft, Gauss, Bellamy, Weibull, Lognormal)
}
AUTO = "auto"
MODEL_NAMES = (AUTO, *MODELS)


def candidates(model: str | type[Response]) -> tuple[type[Response], ...]:
    """The models to try when a user asks for `model`."""
    if isinstance(model, type) and issubclass(model, Response):
        if inspect.isabstract(model) or not hasattr(model, "name"):
            raise InputError(f"the model {model.__name__} needs a `name` and a `density`")
        return (model,)
    if model not in MODEL_NAMES:
        raise InputError(f"unknown model {model!r}; use one of {', '.join(MODEL_NAMES)}")
    return (Polya, Smirnov) if model == AUTO else (MODELS[model],)


def check_model(model: type[Response]) -> None:
    """Try a user's model at its start values, where a fault can only be the model's own."""
    if model in MODELS.values():
        return
    response, charges = model(), np.linspace(0.01, 5, 500)
    density = np.asarray(response.density(charges))
    if density.shape != charges.shape or not (np.isfinite(density).all() and density.sum() > 0):
        raise InputError(
            f"the density of the model {model.__name__} must give a finite number for each "
            "charge in an array, some of them above zero"
        )
    if not np.isfinite(np.append(response.slopes(charges), response.moments())).all():
        raise InputError(f"the transform or moments of the model {model.__name__} are not finite")
