"""Histograms of other libraries: hist, boost-histogram, uproot and whatever else follows UHI."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.bins import check_bin_count, whole_counts
from pmtbench.calib.readers.headings import unit_in
from pmtbench.calib.spectrum import Floats, Spectrum


class PlottableHistogram(Protocol):
    """The part of UHI's PlottableHistogram that a spectrum needs."""

    @property
    def axes(self) -> Sequence[Any]: ...

    def values(self) -> Any: ...


def as_spectrum(histogram: Spectrum | PlottableHistogram) -> Spectrum:
    """A Spectrum as it is, or a one-dimensional UHI histogram as a Spectrum.

    Scaled or weighted contents become the numbers of events that have the same relative errors.
    """
    if isinstance(histogram, Spectrum):
        return histogram
    if not (hasattr(histogram, "axes") and callable(getattr(histogram, "values", None))):
        raise InputError(
            f"expected a Spectrum or a UHI histogram, got {type(histogram).__name__}; "
            "use Spectrum(edges, counts) or read_spectrum(path)"
        )
    if len(histogram.axes) != 1:
        raise InputError(f"the histogram has {len(histogram.axes)} axes; a spectrum has one")
    if getattr(histogram, "kind", "COUNT") != "COUNT":
        raise InputError("the histogram is a profile: it holds means, not counts")
    axis = histogram.axes[0]
    check_bin_count(len(axis))
    contents = _as_events(_with_flow(histogram), histogram)
    label = getattr(axis, "label", None) or getattr(axis, "all_members", {}).get("fTitle", "")
    return Spectrum(
        _edges(axis),
        contents[1:-1],
        unit=unit_in(str(label)),
        underflow=contents[0],
        overflow=contents[-1],
    )


def _edges(axis: Any) -> Floats:
    bins = np.array([axis[index] for index in range(len(axis))])
    if bins.dtype.kind in "iu" and bins.ndim == 1 and bins.size and (np.diff(bins) == 1).all():
        return np.append(bins, bins[-1] + 1) - 0.5
    if bins.dtype.kind not in "iuf" or bins.ndim != 2:
        raise InputError("the histogram's axis has categories, not charges")
    return np.append(bins[:, 0], bins[-1, 1]).astype(np.float64)


def _with_flow(histogram: Any) -> Floats:
    """Underflow, contents, overflow. UHI does not promise the outer two."""
    inner = np.asarray(histogram.values(), dtype=np.float64)
    try:
        contents = np.asarray(histogram.values(flow=True), dtype=np.float64)
    except TypeError:
        contents = inner
    present = contents.size - inner.size
    underflow = present == 2 or (present == 1 and histogram.axes[0].traits.underflow)
    return np.pad(contents, (1 - underflow, 1 - (present - underflow)))


def _as_events(contents: Floats, histogram: Any) -> Floats:
    variances = histogram.variances() if hasattr(histogram, "variances") else None
    if variances is not None and (total := np.sum(variances, dtype=np.float64)) > 0:
        contents = contents * (contents[1:-1].sum() / total)
    whole = np.rint(contents)
    if np.allclose(contents, whole, rtol=1e-5, atol=0):
        return whole
    contents = whole_counts(contents)
    # ROOT remembers how often a histogram was filled. One that was set bin by bin counts its
    # bins instead, and no weights are so uneven as to leave a hundredth of the events.
    entries = getattr(histogram, "all_members", {}).get("fEntries", 0)
    unweighted = variances is None or np.array_equal(variances, histogram.values())
    lost = entries > contents.sum() * (1 if unweighted else 100) > 0
    if (contents % 1).any() and lost and entries > 2 * contents.size:
        return np.asarray(contents * (entries / contents.sum()))
    return contents
