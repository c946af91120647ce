"""Spectra measured by other laboratories, against their owners' results and trial estimates."""

import pytest

from pmtbench.calib import fit, occupancy, read_spectrum

PUBLISHED = [
    ("r1408-a", "polya", 0.568, 0.093375, 1.07),
    ("r1408-c", "polya", 1.920, 0.095082, 1.00),
    ("r7081-a", "smirnov", 0.543, 0.026182, 1.53),
    ("r7081-c", "smirnov", 1.357, 0.026806, 1.68),
]


@pytest.fixture
def measured(reference_data):
    return lambda name: read_spectrum(f"{reference_data / 'spectra'}/{name}")


def names(result):
    return {reason.partition(":")[0] for reason in result.reasons}


@pytest.mark.parametrize(("name", "model", "mu", "gain", "chi2_ndf"), PUBLISHED)
def test_the_published_fits(measured, name, model, mu, gain, chi2_ndf):
    spectrum = measured(f"published/{name}.csv")
    as_published, default = fit(spectrum, cost="chi2"), fit(spectrum)
    assert as_published.gain == pytest.approx(gain, rel=5e-4)
    assert as_published.mu == pytest.approx(mu, abs=0.002)
    assert as_published.chi2_ndf == pytest.approx(chi2_ndf, abs=0.01)
    assert default.gain == pytest.approx(gain, rel=0.01)
    for result in (as_published, default):
        assert (result.status, result.model) == ("ok", model)


def test_calin(measured):
    lit, blank = (
        measured(f"calin/results{kind}090620181500_585.txt") for kind in ("Signal", "Pedestal")
    )
    result = fit(lit, blank=blank)
    assert result.status == "ok"
    assert (result.gain, result.mu) == pytest.approx((263, 1.07), rel=0.01)
    assert occupancy(lit, blank).gain == pytest.approx(275, rel=0.025)
    assert names(fit(blank)) == {"no light"}


def test_karkar(measured):
    spectrum = measured("calin/karkar_data.dat")
    owners = fit(spectrum, "gauss")
    assert owners.pedestal == pytest.approx(3094.27, abs=0.1)
    figures = owners.mu, owners.pedestal_width, owners.gain
    assert figures == pytest.approx((0.55349, 19.614, 89.181), rel=0.003)
    for model in ("auto", "polya", "smirnov"):
        result = fit(spectrum, model)
        assert 68 < result.gain < 78
        assert names(result) == {"gain poorly constrained"}


def test_uzh(measured):
    lit, blank = measured("uzh/areas_on.npy"), measured("uzh/areas_off.npy")
    counted = occupancy(lit, blank)
    assert counted.gain == pytest.approx(970, rel=0.01)
    assert counted.mu == pytest.approx(1.7, abs=0.05)
    assert fit(lit, "smirnov").gain == pytest.approx(905, rel=0.01)
    assert fit(lit, blank=blank).occupancy_gain == counted.gain


@pytest.mark.parametrize(("run", "gain"), [(213, 1.01), (217, 1.80)])
def test_icarus(measured, run, gain):
    path = f"icarus/Result_run{run}_charge.root:ChargeDir/hLowQ_run{run}_board0_ch"
    results = {channel: fit(measured(f"{path}{channel}")) for channel in range(16)}
    low_light = results.pop(7)
    assert low_light.status == "ok"
    assert low_light.gain == pytest.approx(gain, rel=0.025)
    assert low_light.mu == pytest.approx(1, abs=0.1)
    for channel, result in results.items():
        assert names(result) == {"too bright" if channel in (5, 6, 8, 9) else "no light"}
        assert result.gain is None


def test_nagoya(measured):
    def pair(name):
        return [measured(f"nagoya/{name}_CH1.root:{kind}") for kind in ("signal", "noise")]

    # The owners' 279 is 10 % above this fit, which counts more under-amplified charges.
    lit, blank = pair("turn_6_angle_0")
    result = fit(lit, blank=blank)
    assert result.status == "ok"
    assert result.gain < 279 < result.peak_charge
    assert occupancy(lit, blank).mu == pytest.approx(1.061, rel=0.06)

    lit, blank = pair("turn15")
    result = fit(lit, blank=blank)
    assert result.gain == pytest.approx(20, abs=2 * result.gain_error)
    assert occupancy(lit, blank).gain == pytest.approx(20, rel=0.03)

    lit, blank = pair("turn11")
    for result in (fit(lit), fit(lit, blank=blank), occupancy(lit, blank)):
        assert "no valley" in names(result)


def test_milliqan(measured):
    lit, blank = (measured(f"milliqan/r7725_areas.root:{name}") for name in ("hs", "hb"))
    for result in (fit(lit), fit(lit, blank=blank)):
        assert result.mu == pytest.approx(0.08, abs=0.005)
        assert result.peak_charge == pytest.approx(460, rel=0.04)
        assert result.gain == pytest.approx(395, rel=0.07)


@pytest.mark.parametrize(
    "name",
    ["watchman/PMT_NB0081_HV1900.root:SPE0", "casteer/pmt_ctrl5p0_led_thresh_charge.txt"],
)
@pytest.mark.parametrize("model", ["auto", "polya", "smirnov"])
def test_spectra_that_lost_their_empty_triggers(measured, name, model):
    assert "not Poisson" in names(fit(measured(name), model))


@pytest.mark.parametrize("tube", [332, 387, 409])
def test_a_one_sided_pedestal_is_sent_to_the_peak_method(measured, tube):
    result = fit(measured(f"annie/tube{tube}.csv"))
    assert result.status == "suspect"
    assert any("--method peak" in reason for reason in result.reasons)


def test_a_published_tube_has_one_peak_to_valley_at_any_light(measured):
    dim, bright = (fit(measured(f"published/r1408-{run}.csv")) for run in "ac")
    assert dim.peak_to_valley == pytest.approx(bright.peak_to_valley, rel=0.02)
