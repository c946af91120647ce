"""Cubic interpolation on an even grid, for functions whose slope is known too."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.spectrum import Floats


def hermite(values: NDArray[Any], slopes: NDArray[Any], position: Floats) -> NDArray[Any]:
    """Interpolate along the last axis. `position` and `slopes` are in grid steps."""
    position = np.clip(position, 0, values.shape[-1] - 1)
    left = np.minimum(position.astype(np.intp), values.shape[-1] - 2)
    t = position - left
    rise = t * t * (3 - 2 * t)
    interpolated: NDArray[Any] = (
        values[..., left] * (1 - rise)
        + values[..., left + 1] * rise
        + slopes[..., left] * (t * (1 - t) ** 2)
        + slopes[..., left + 1] * (t * t * (t - 1))
    )
    return interpolated
