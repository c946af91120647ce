"""A series of gains, and how well they repeat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pmtbench.calib.gaussian import MEDIAN_OF_CHI2
from pmtbench.calib.spectrum import Floats

_WINDOW = 100  # Differences: enough to know the scatter to a tenth, and to follow it in a season.
_FEWEST = 3  # Differences. With fewer, a step cannot be told from scatter.
_OUTLIER = 4.0  # A difference of more than so many typical ones is a step, and not scatter.
_USUAL_SCATTER = 0.003  # What a good bench repeats to.
_DOUBT = 10  # From this many differences, a variance is known only to about a half.


class GainSample(NamedTuple):
    day: float
    gain: float
    error: float


class GainSeries:
    """At least one sample, oldest first. `values` are ln G."""

    def __init__(self, samples: Sequence[GainSample], scatter_floor: float) -> None:
        self.days, gains, errors = np.array(samples, dtype=float).T
        self.size = len(samples)
        self.values = np.log(gains)
        self.fit_variances = (errors / gains) ** 2
        self.weights = 1 / (self.fit_variances + scatter_floor**2)
        self.scatter_variance_of = self._scatter_variances(scatter_floor**2)
        terms = [np.ones(self.size), self.values, self.days - self.days[0], self.weights]
        weighted = self.weights * np.array([*terms, self.weights * self.fit_variances])
        self._sums = np.zeros((len(weighted), self.size + 1))  # Column n sums the first n samples.
        self._sums[:, 1:] = weighted.cumsum(axis=1)

    def means(self, starts: np.ndarray, ends: np.ndarray, scatter: Floats) -> "Means":
        """Weighted means of the samples from each start up to its end. `scatter` is a variance."""
        weight, value, day, squares, fit = self._sums[:, ends] - self._sums[:, starts]
        return Means(value / weight, (fit + scatter * squares) / weight**2, day / weight)

    def _scatter_variances(self, floor: float) -> Floats:
        """The scatter that the fit errors leave unexplained. Element n is from the first n samples.

        It is measured from differences between neighbours, which a drift barely touches and a
        step touches once. So it can go on learning after the baseline is frozen.
        """
        variances = np.full(self.size + 1, max(floor, _USUAL_SCATTER**2))
        if self.size <= _FEWEST:
            return variances

        def windows(values: Floats) -> Floats:
            padded = np.concatenate([np.full(_WINDOW - _FEWEST, np.inf), values])
            return sliding_window_view(padded, _WINDOW)

        squares = np.diff(self.values) ** 2 / 2
        explained = (self.fit_variances[1:] + self.fit_variances[:-1]) / 2
        least = explained + floor
        chi2 = windows(squares / least)
        counts = np.isfinite(chi2).sum(axis=1)
        medians = np.sort(chi2, axis=1)[np.arange(counts.size), (counts - 1) // 2]
        is_scatter = chi2 < _OUTLIER**2 * np.maximum(1, medians / MEDIAN_OF_CHI2)[:, None]
        weights = (floor / least) ** 2
        excess = windows(weights * (squares - explained)).sum(axis=1, where=is_scatter)
        weight = windows(weights).sum(axis=1, where=is_scatter)
        measured = excess / weight
        # Underrating the scatter costs far more than overrating it. So an estimate from few
        # differences is raised: towards the usual if it is below, and away from it if above.
        doubt = _DOUBT / (_DOUBT + is_scatter.sum(axis=1))
        raised = measured + doubt * np.abs(measured - _USUAL_SCATTER**2)
        variances[_FEWEST + 1 :] = np.maximum(floor, raised)
        return variances


class Means(NamedTuple):
    value: Floats
    variance: Floats
    day: Floats
