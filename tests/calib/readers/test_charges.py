import numpy as np
import pytest

from pmtbench.calib.readers.charges import bin_charges
from pmtbench.calib.spectrum import Spectrum
from tests.calib.readers.samples import CHARGES, mean_of

RNG = np.random.default_rng(3)
SMOOTH = RNG.normal(0, 1, 400_000)


def roughness(spectrum):
    """Near 1 if counts differ from their neighbours' only by chance."""
    counts = spectrum.counts[spectrum.counts > 100]
    return np.mean(np.diff(counts, 4) ** 2 / (70 * counts[2:-2]))


@pytest.mark.parametrize("scale", [1.0, -3.7e-11])
@pytest.mark.parametrize(
    ("step", "decimals"),
    [(0.2, 9), (0.0390625, 2), (0.0123, 3), (0.0071, 9), (0.0029, 3), (0.00293, 4), (1e-9, 9)],
)
def test_quantised_charges_show_no_comb(step, decimals, scale):
    charges = np.round(np.rint(SMOOTH / step) * step + 0.3173, decimals) * scale
    spectrum = bin_charges(charges.astype(np.float32).astype(float), None)
    assert spectrum.events == SMOOTH.size
    assert roughness(spectrum) < 1.6
    assert mean_of(spectrum) / scale == pytest.approx(SMOOTH.mean() + 0.3173, abs=1e-3)


def test_naive_bins_would_show_one():
    counts, edges = np.histogram(np.rint(SMOOTH / 0.0029) * 0.0029, 1000)
    assert roughness(Spectrum(edges, counts)) > 5


@pytest.mark.parametrize("share", [1e-4, 0.03])
def test_far_outliers_are_counted_but_do_not_widen_the_bins(share):
    stray = int(share * CHARGES.size)
    clean = bin_charges(CHARGES, None)
    spoilt = bin_charges(np.concatenate([CHARGES, [1e30] * stray, [-9999.0] * 2]), None)
    assert (spoilt.underflow, spoilt.overflow) == (2, stray)
    assert np.diff(spoilt.edges)[0] == pytest.approx(np.diff(clean.edges)[0], rel=0.1)


def test_a_narrow_pedestal_is_resolved_and_faint_light_kept():
    charges = SMOOTH + (np.arange(SMOOTH.size) % 50 == 0) * np.roll(SMOOTH * 30 + 100, 1)
    spectrum = bin_charges(charges, None)
    assert spectrum.overflow == 0
    assert np.diff(spectrum.edges)[0] < 0.5
