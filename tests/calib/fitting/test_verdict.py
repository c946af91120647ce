import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmtbench.calib import Spectrum, fit, fit_joint, occupancy
from pmtbench.calib.models.builtin import Smirnov
from pmtbench.calib.reasons import percent
from pmtbench.calib.toys import R1408, R7081

CHARGES = R7081.charges(1, 100_000, seed=1)
LIT = R7081.histogram(CHARGES)
GAIN, PEDESTAL, WIDTH = R7081.gain, R7081.pedestal, R7081.pedestal_width


def toy(mu=1.0, events=100_000, **changes):
    return replace(R7081, **changes).spectrum(mu, events, seed=1)


def with_empty_triggers(count):
    return R7081.histogram(np.r_[CHARGES, R7081.charges(0, count, seed=2)])


def on_axis(low, high):
    edges = R7081.edges[(low < R7081.edges) & (high > R7081.edges)]
    return Spectrum(edges, np.histogram(CHARGES, edges)[0])


def names(result):
    return [reason.partition(": ")[0] for reason in result.reasons]


FLAWED = {
    "wide pedestal": ("no valley", lambda: fit(toy(pedestal_width=0.5 * GAIN))),
    "missed flashes": ("not Poisson", lambda: fit(with_empty_triggers(15_000))),
    "axis from the pedestal up": ("pedestal cut off", lambda: fit(on_axis(PEDESTAL, 1))),
    "short axis": ("spectrum clipped", lambda: fit(on_axis(-1, 2.5 * GAIN))),
    "saturation": ("spectrum clipped", lambda: fit(R7081.histogram(CHARGES.clip(max=2.8 * GAIN)))),
    "short run": ("too few events", lambda: fit(toy(events=800))),
    "empty blank": ("too few events", lambda: fit(LIT, blank=R7081.blank(3, seed=1))),
    "sparse chi2": ("too few events", lambda: fit(toy(bins=3000), cost="chi2")),
    "hot bin": ("poor fit", lambda: fit(R7081.histogram(np.r_[CHARGES, np.full(1000, 0.06)]))),
    "threshold": ("poor fit", lambda: fit(R7081.histogram(CHARGES[CHARGES > PEDESTAL + WIDTH]))),
    "wrong model": ("poor fit", lambda: fit(LIT, "gauss")),
    "tail too long": ("parameter at a bound", lambda: fit(toy(response=Smirnov(0.02, 0.25, 2.0)))),
    "noisy and short": ("gain poorly constrained", lambda: fit(toy(2, 3000, pedestal_width=0.007))),
    "shifted blank": ("pedestal moved", lambda: fit(LIT, blank=toy(0, pedestal=PEDESTAL + WIDTH))),
    "wide blank": ("occupancy disagrees", lambda: fit(LIT, blank=toy(0, pedestal_width=2 * WIDTH))),
}


@pytest.mark.parametrize("flaw", FLAWED)
def test_a_flaw_is_named(flaw):
    reason, work = FLAWED[flaw]
    result = work()
    assert result.status == "suspect"
    assert reason in names(result)


@pytest.mark.parametrize("blank", [None, toy(0, 10_000)], ids=["alone", "with blank"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("mu", "reason"), [(0, "no light"), (0.005, "no light"), (8, "too bright"), (40, "too bright")]
)
def test_the_wrong_light_gives_no_gain(mu, reason, sign, blank):
    spectrum = toy(mu, 30_000, axis=(-0.1, 1.9)).scaled(sign, "nVs")
    result = fit(spectrum, blank=blank and blank.scaled(sign, "nVs"))
    assert (result.status, names(result)) == ("failed", [reason])
    assert result.gain is result.gain_error is result.gain_electrons is None


@pytest.mark.parametrize("blur", [0, 0.1])
@pytest.mark.parametrize("threshold", [0.15, 0.3, 1])
@pytest.mark.parametrize("mu", [0.2, 0.6, 1.5, 2.5])
@pytest.mark.long
def test_a_threshold_does_not_pass_for_a_pedestal(mu, threshold, blur):
    rng = np.random.default_rng(1)
    for events in (10_000, 30_000):
        charges = R1408.charges(mu, events, seed=rng)
        limits = R1408.pedestal + threshold * R1408.gain * rng.normal(1, blur, events)
        assert fit(R1408.histogram(charges[charges > limits])).status != "ok"


def whole_numbers(charges, gain=100):
    """As a charge ADC gives them, with the pedestal at zero."""
    counts = np.rint((charges - PEDESTAL) * gain / GAIN)
    edges = np.arange(counts.min() - 0.5, counts.max() + 1)
    return Spectrum(edges, np.histogram(counts, edges)[0])


def moved(spectrum, offset):
    return Spectrum(spectrum.edges + offset, spectrum.counts)


@pytest.mark.parametrize("gain", [40, 100, 1000])
@pytest.mark.parametrize("width", [0.05, 0.15])
@pytest.mark.parametrize("mu", [0.4, 2])
def test_a_pedestal_clamped_at_zero_is_named(mu, width, gain):
    charges = replace(R7081, pedestal_width=width * GAIN).charges(mu, 30_000, seed=1)
    result = fit(whole_numbers(charges.clip(PEDESTAL), gain))
    assert result.status != "ok"
    (reason, *_) = (each for each in result.reasons if each.startswith("pedestal cut off"))
    assert reason.endswith("--method peak needs no pedestal")


@pytest.mark.parametrize("mu", [0.5, 1, 2])
@pytest.mark.parametrize("width", [0.08, 0.2])
def test_clamping_that_coarse_bins_hide_is_never_ok_and_wrong(mu, width):
    charges = replace(R7081, pedestal_width=width * GAIN).charges(mu, 30_000, seed=1)
    result = fit(whole_numbers(charges.clip(PEDESTAL), gain=10))
    assert result.status != "ok" or abs(result.gain - 10) < 3 * result.gain_total_error


@pytest.mark.parametrize("gain", [4, 10, 20])
def test_a_pedestal_narrower_than_a_bin_is_not_taken_for_a_clamped_one(gain):
    charges = replace(R7081, pedestal_width=0.005 * GAIN).charges(0.5, 30_000, seed=1)
    assert not any("piled" in reason for reason in fit(whole_numbers(charges, gain)).reasons)


@pytest.mark.parametrize(
    ("mu", "width", "reason"),
    [
        (0.12, 0.4, "no valley"),
        (0.3, 0.6, "no valley"),
        (12, 0.1, "too bright"),
        (0, 1, "no light"),
    ],
)
def test_the_verdict_does_not_depend_on_the_offset(mu, width, reason):
    charges = replace(R7081, pedestal_width=width * GAIN).charges(mu, 200_000, seed=1)
    spectrum = whole_numbers(charges, gain=5)
    for offset in (0, 230, -5 * mu):
        assert names(fit(moved(spectrum, offset)))[0] == reason


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("mu", "empty"), [(60, 0.12), (25, 0.5), (200, 0.04)])
def test_bright_light_among_forced_empty_triggers_gives_no_gain(mu, empty, sign):
    tube, count = replace(R7081, pedestal_width=0.3 * GAIN), round(20_000 * empty)
    charges = np.r_[tube.charges(mu, 20_000 - count, 1), tube.charges(0, count, 2)]
    result = fit(moved(whole_numbers(charges, gain=5), 230).scaled(sign, None))
    assert (result.gain, names(result)) == (None, ["too bright"])


@pytest.mark.parametrize("blank", [None, toy(0, 10_000)], ids=["alone", "with blank"])
@pytest.mark.parametrize("threshold", [0.5, 0.9])
def test_a_self_triggered_run_is_sent_to_the_peak_method(threshold, blank):
    charges = R7081.response.sample(np.random.default_rng(1), 20_000)
    result = fit(R7081.histogram(charges[charges > threshold * GAIN]), blank=blank)
    assert result.status != "ok"
    assert "too bright" not in names(result)
    assert any("--method peak" in reason for reason in result.reasons)


def test_a_share_found_to_first_order_is_never_absurd():
    shown = [percent(share, signed=True) for share in (-21.775, -0.034, 7.0)]
    assert shown == ["below -100 %", "-3.4 %", "over 100 %"]


def test_a_small_misfit_widens_the_error():
    charges = R7081.charges(1, 400_000, seed=1)
    bump = np.random.default_rng(1).normal(0.1, 0.002, 600)
    clean, flawed = fit(R7081.histogram(charges)), fit(R7081.histogram(np.r_[charges, bump]))
    assert clean.error_scale == pytest.approx(1, abs=0.1)
    assert flawed.error_scale > 1.5
    assert flawed.status == "ok"


@st.composite
def strange_spectra(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    x = np.linspace(0, 1, draw(st.sampled_from([1, 2, 17, 60, 300])))
    outlines = [0 * x, 1 + x, x**30, np.exp(-20 * x), rng.random(x.size) ** 40, np.sin(30 * x) ** 2]
    counts = draw(st.sampled_from(outlines)) * draw(st.sampled_from([1e-300, 1, 1e3, 1e9, 1e300]))
    widths = draw(st.sampled_from([1 + 0 * x, 10 ** rng.uniform(-4, 2, x.size)]))
    edges = (np.cumsum([0, *widths]) - 5) * draw(st.sampled_from([1e-300, 1e-11, 1, 1e300]))
    flow = st.sampled_from([0, 0, 1e3, 1e300])
    return Spectrum(edges, counts, underflow=draw(flow), overflow=draw(flow))


@pytest.mark.long
@pytest.mark.filterwarnings("error", "default::ResourceWarning")
@settings(max_examples=150, deadline=None)
@given(strange_spectra(), strange_spectra())
def test_nonsense_is_never_ok_and_never_raises(spectrum, other):
    for result in (
        fit(spectrum),
        fit(spectrum, "smirnov", other, "chi2"),
        fit_joint([spectrum, other], "polya"),
        occupancy(spectrum, other),
    ):
        assert result.status != "ok"
        assert result.reasons
        assert (result.gain is None) == (result.status == "failed")
        json.dumps(result.to_dict(), allow_nan=False)
