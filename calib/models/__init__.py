"""Single-photoelectron response models."""

import inspect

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

__all__ = ["AUTO", "MODELS", "MODEL_NAMES", "Response", "candidates", "variable"]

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
