"""The peak-to-valley ratio by which tubes are compared."""

import numpy as np

from pmtbench.calib.convolution import Light, fourier
from pmtbench.calib.result import FitResult

# The ratio grows with the light, so labs quote it with about one trigger in ten lit.
STANDARD_MU = 0.1
_BINS = 600


def standard_peak_to_valley(result: FitResult) -> float | None:
    """Of the fitted response at `STANDARD_MU`; 1 if no valley parts it from the pedestal."""
    fitted = (result, *result.runs)
    widths = [each.pedestal_width for each in fitted if each.pedestal_width]
    if result.response is None or not widths:
        return None
    peak = result.response.main.moments()[0]
    light = Light(STANDARD_MU, 0, float(np.median(widths)))
    # Not as far as two photoelectrons, nor into a tail where rounding makes valleys of its own.
    heights = fourier(result.response, light, np.linspace(0, 1.5 * peak, _BINS + 1), 0)[0]
    highest_beyond = np.maximum.accumulate(heights[::-1])[::-1]
    return float((highest_beyond / np.maximum(heights, 1e-9 * heights.max())).max())
