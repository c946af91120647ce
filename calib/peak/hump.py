"""Whether a supposed peak may be one smooth hump, such as a pedestal or bright light."""

import math

import numpy as np
from scipy.special import gammainc

from pmtbench.calib.histogram import deviance
from pmtbench.calib.peak.likelihood import CLEARLY_WORSE, PeakSolution
from pmtbench.calib.spectrum import Floats

_SHAPE_ERROR = 0.03  # Neither shape is exact, so the hump may miss every bin by this share.


def hump_fits_as_well(solution: PeakSolution) -> bool:
    """Compares, in the solution's bins, a shifted gamma with a plateau behind it."""
    from scipy.optimize import least_squares  # Slow to load, and other fits do without it.

    edges, counts = solution.problem.edges, solution.problem.counts

    def residuals(x: Floats) -> Floats:
        size, centre, width, skewness, plateau = x
        shape = 4 / skewness**2
        below = gammainc(shape, np.maximum(shape + math.sqrt(shape) * (edges - centre) / width, 0))
        shares = size * np.diff(below) + plateau * below[1:] * np.diff(edges)
        return deviance(counts, counts.sum() * shares + 0.1)[0]

    start = (1.0, solution.peak, solution.peak * solution.resolution, 0.4, 0.003)
    # Light of five photoelectrons has a skewness of 0.65, and the maximum of noise about 1.
    bounds = (0.1, 0.01, 1e-3, 0.02, 0), (10, 10, 10, 1.2, 0.05)
    chi2 = 2 * least_squares(residuals, start, bounds=bounds, ftol=1e-3, max_nfev=40).cost
    return bool(chi2 < solution.chi2 + CLEARLY_WORSE + _SHAPE_ERROR**2 * counts.sum())
