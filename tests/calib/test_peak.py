from dataclasses import replace

import numpy as np
import pytest

from pmtbench.calib import (
    FitResult,
    InputError,
    Spectrum,
    fit_curves,
    fit_joint,
    nature,
    read_spectrum,
)
from pmtbench.calib.peak import fit_peak
from pmtbench.calib.readers.charges import bin_charges
from tests.calib.peak_toys import above_threshold, lit_charges, running_detector

R7081, PEAK = nature.R7081, nature.R7081.tube.peak.mean
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def causes(result):
    return [reason.partition(":")[0] for reason in result.reasons]


@pytest.mark.parametrize("bench", [nature.R1408, R7081], ids=["R1408", "R7081"])
@pytest.mark.parametrize(
    ("mu", "threshold", "smear"), [(0.02, 0.5, 0.06), (0.3, 0.2, 0.06), (1, 0.35, 0)]
)
def test_the_peak_above_a_threshold(rng, bench, mu, threshold, smear):
    result = fit_peak(above_threshold(bench, mu, threshold, smear, 100_000, rng))
    assert (result.status, result.method, result.gain) == ("ok", "peak", None)
    assert result.peak_charge == pytest.approx(
        bench.tube.peak.mean, abs=3 * result.peak_charge_error
    )
    assert result.peak_charge_error < 0.04 * result.peak_charge
    assert result.notes[0].startswith("zero charge is at 0: the axis's zero")


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("forced", [0, 200_000])
def test_a_whole_pedestal_is_the_zero_however_many_triggers_were_forced(rng, polarity, forced):
    bench = replace(R7081, pedestal=2.0)
    charges = np.r_[bench.charges(0.5, 60_000, rng), bench.charges(0, forced, rng)]
    spectrum = bin_charges(polarity * charges, "nVs")
    result = fit_peak(spectrum)
    assert (result.status, result.polarity) == ("ok", polarity)
    assert (result.peak_charge, result.resolution) == pytest.approx((PEAK, 0.267), rel=0.04)
    assert result.notes[0].endswith("the pedestal's centre")
    curves = fit_curves(FitResult.from_dict(result.to_dict()), spectrum)
    assert np.mean(curves.residuals[curves.fitted] ** 2) < 1.4


def test_an_offset_behind_a_threshold_must_be_stated_or_come_from_a_blank(rng):
    cut = above_threshold(R7081, 0.3, 0.35, 0, 50_000, rng)
    shifted = Spectrum(cut.edges + 3 * PEAK, cut.counts)
    assert fit_peak(shifted).status != "ok"
    assert "state the zero" in " ".join(fit_peak(shifted).reasons)
    blank = replace(R7081, pedestal=3 * PEAK).blank(seed=1)
    for result in (
        fit_peak(shifted, 3 * PEAK),
        fit_peak(shifted.scaled(-1, None), -3 * PEAK),
        fit_peak(shifted, blank=blank),
    ):
        assert (result.status, result.peak_charge) == ("ok", pytest.approx(PEAK, rel=0.02))
    with pytest.raises(InputError, match="finite"):
        fit_peak(shifted, np.nan)


def test_a_locked_shape_follows_a_small_change(rng):
    before = fit_peak(above_threshold(nature.R1408, 0.3, 0.3, 0, 200_000, rng))
    later = above_threshold(nature.R1408, 0.3, 0.3, 0, 200_000, rng).scaled(1.03, "nVs")
    after = fit_peak(later, shape=before)
    assert after.peak_charge / before.peak_charge == pytest.approx(1.03, abs=0.01)
    assert after.peak_charge_error < before.peak_charge_error / 2


def test_the_shape_of_a_scan_can_be_locked(rng):
    scan = fit_joint(nature.CASCADE.scan([0.6, 2], seed=1).spectra)
    result = fit_peak(above_threshold(nature.CASCADE, 0.3, 0.5, 0, 50_000, rng), shape=scan)
    assert result.peak_charge == pytest.approx(scan.peak_charge, rel=0.05)


def test_tubes_behind_a_peak_seeking_window(rng):
    for _ in range(5):
        spectrum, peak = running_detector(rng)
        result = fit_peak(spectrum)
        assert (result.status, result.pedestal) == ("ok", 0)
        assert result.peak_charge == pytest.approx(peak, rel=0.06)


@pytest.mark.parametrize(
    ("mu", "forced", "pedestal"),
    [(8, 0, 0), (40, 5000, 0), (8, 100_000, 1), (0, 0, 0), (0, 0, 0.012), (0, 0, 5)],
)
def test_bright_light_and_a_bare_pedestal_are_no_peak(rng, mu, forced, pedestal):
    bench = replace(R7081, pedestal=pedestal)
    charges = np.r_[bench.charges(mu, 30_000, rng), bench.charges(0, forced, rng)]
    assert "no peak" in causes(fit_peak(bin_charges(charges, None)))


def test_a_spectrum_that_ends_at_its_peak_is_clipped(rng):
    charges = lit_charges(R7081.tube, 0.1, 100_000, rng)
    spectrum = bin_charges(np.minimum(charges[charges > 0.3 * PEAK], 1.25 * PEAK), None)
    assert fit_peak(spectrum, 0).status != "ok"


def test_any_histogram_gives_a_result(rng):
    for _ in range(60):
        bins = int(rng.integers(1, 300))
        counts = rng.poisson(
            rng.exponential(10.0 ** rng.integers(5), bins) * (rng.random(bins) < 0.7)
        )
        assert fit_peak(Spectrum(np.arange(bins + 1) - rng.integers(50), counts)).status != "ok"


@pytest.mark.parametrize(("tube", "owners"), [(332, 0.00119), (387, 0.00130), (409, 0.00114)])
def test_a_running_detector(reference_data, tube, owners):
    result = fit_peak(read_spectrum(reference_data / f"spectra/annie/tube{tube}.csv"))
    assert (result.status, result.pedestal) == ("ok", 0)
    assert 0.8 < result.peak_charge / owners < 1.05


def test_a_dim_tube_is_found_behind_its_pedestals_tail(reference_data, rng):
    bright = read_spectrum(reference_data / "spectra/annie/tube332.csv")
    counts = rng.binomial(bright.counts.astype(int), np.where(bright.centres > 0.00022, 0.2, 1))
    result = fit_peak(Spectrum(bright.edges, counts))
    assert result.status == "ok"
    assert result.peak_charge == pytest.approx(fit_peak(bright).peak_charge, rel=0.08)


@pytest.mark.parametrize(
    "name",
    [
        "spectra/annie/tube431.csv",
        "spectra/casteer/pmt_ctrl5p0_led_thresh_charge.txt",
        "spectra/nagoya/turn11_CH1.root:signal",
        "spectra/icarus/Result_run213_charge.root:ChargeDir/hLowQ_run213_board0_ch8",
        "cases/bright-with-added-pedestals.csv",
    ],
)
def test_measured_spectra_without_a_clear_peak(reference_data, name):
    assert fit_peak(read_spectrum(reference_data / name)).status != "ok"


@pytest.mark.parametrize(("name", "peak"), [("r1408-a", 1 / 7.79), ("r7081-c", 0.02939)])
def test_the_published_peaks(reference_data, name, peak):
    result = fit_peak(read_spectrum(reference_data / f"spectra/published/{name}.csv"))
    assert (result.status, result.peak_charge) == ("ok", pytest.approx(peak, rel=0.02))
