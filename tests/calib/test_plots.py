import numpy as np
import pytest

from pmtbench.calib import FitResult, Spectrum, fit, fit_peak, occupancy
from pmtbench.calib.notation import measured
from pmtbench.calib.plots import Panel, fit_figure, response_figure, save_figure
from pmtbench.calib.toys import R1408, R7081

pytestmark = pytest.mark.filterwarnings("error", "default::ResourceWarning")


def test_a_scope_spectrum_is_drawn_upright_in_nanovolt_seconds():
    spectrum = R1408.spectrum(1.0, seed=1).scaled(-1e-9, "Vs")
    result = fit(spectrum, "polya")
    main, residuals = fit_figure([Panel("led", spectrum, result)]).axes
    assert (main.get_yscale(), residuals.get_xlabel()) == ("log", "Charge (nVs)")
    label = measured(
        result.gain * 1e9, result.gain_error * 1e9, "nVs", result.gain_systematic * 1e9
    )
    assert label in main.texts[0].get_text()

    lines = {line.get_label(): line.get_data() for line in main.lines}
    x, counts = main.containers[0].lines[0].get_data()
    assert x[counts.argmax()] == pytest.approx(R1408.pedestal, abs=0.004)
    assert counts.sum() == pytest.approx(250_000, rel=1e-3)
    assert lines["Fit"][1].sum() == pytest.approx(250_000, rel=1e-3)
    for n_is_0_or_1 in ("Pedestal", "1, 2, ... PE"):
        assert np.nansum(lines[n_is_0_or_1][1]) == pytest.approx(250_000 / np.e, rel=0.02)
    assert np.std(residuals.lines[-1].get_ydata()) == pytest.approx(1, abs=0.2)


def test_the_occupancy_plot_shows_the_blank_and_the_cut():
    upright = R1408.spectrum(1.0, seed=1)
    spectrum = upright.scaled(-1e-9, "Vs")
    blank = R1408.blank(seed=2).scaled(-1e-9, "Vs")
    (axes,) = fit_figure([Panel("led", spectrum, occupancy(spectrum, blank), blank)]).axes
    (cut,) = (line.get_xdata()[0] for line in axes.lines if line.get_label() == "Cut")
    # A fifth of a gaussian lies 0.84 widths below its centre.
    assert cut == pytest.approx(R1408.pedestal - 0.84 * R1408.pedestal_width, abs=3e-4)
    heights, edges, _ = axes.patches[0].get_data()
    bin_width = abs(np.diff(axes.containers[0].lines[0].get_xdata()).round(9)).min()
    below_cut = np.interp(cut, upright.edges[1:], upright.counts.cumsum())
    assert 0.2 * heights @ abs(np.diff(edges)) / bin_width == pytest.approx(below_cut, rel=0.05)


def test_a_peak_fit_draws_no_pedestal_where_a_threshold_left_none():
    whole = R7081.spectrum(0.3, seed=1)
    spectrum = Spectrum(whole.edges, whole.counts * (whole.centres > 0.012), unit="nVs")
    main, _ = fit_figure([Panel("dark", spectrum, fit_peak(spectrum, R7081.pedestal))]).axes
    lines = {line.get_label(): line.get_data() for line in main.lines}
    assert "Pedestal" not in lines
    charge, counts = lines["1, 2, ... PE"]
    assert charge[np.isfinite(counts)].min() > 0.012
    assert "Peak = 0.029" in main.texts[0].get_text()


def test_the_response_is_drawn_as_a_density_whose_mean_is_the_gain(tmp_path):
    result = fit(R1408.spectrum(1.0, seed=1).scaled(-1e-9, "Vs"), "polya")
    figure = response_figure([("$\\nonsense$", result)])
    save_figure(figure, tmp_path / "response.png")
    charge, density = figure.axes[0].lines[0].get_data()
    assert np.trapezoid(density, charge) == pytest.approx(1, abs=0.02)
    assert np.trapezoid(charge * density, charge) == pytest.approx(R1408.gain, rel=0.015)


def test_a_failed_fit_shows_its_data_and_reason_under_any_name(tmp_path):
    failed = FitResult(status="failed", reasons=("no light: $ none $",))
    spectra = [R1408.blank(seed=1), Spectrum([0, 1, 5], [0, 0]), Spectrum([0, 1], [0.01])]
    figure = fit_figure(
        [Panel("$\\nonsense$ \u5149\udcf6", each, failed) for each in spectra], "$\\a$"
    )
    save_figure(figure, tmp_path / "failed.svg")
    assert [axes.get_title("right") for axes in figure.axes] == ["failed"] * 3
    assert "no light: $ none $" in (tmp_path / "failed.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((0.093814, 0.000441, "nVs"), "0.09381 ± 0.00044 nVs"),
        ((9.3814e-11, 4.41e-13), "(9.381 ± 0.044)e-11"),
        ((3094.27, 150), "3090 ± 150"),
        ((0.0, 0.012), "0.000 ± 0.012"),
        ((0.093814, 0.00011, "nVs", 0.00234), "0.0938 ± 0.0001 (stat) ± 0.0023 (syst) nVs"),
        ((0.093814, 0.00044, None, 0.00021), "0.09381 ± 0.00044 (stat) ± 0.00021 (syst)"),
        ((1.1712e7, 900, None, 3e5), "(1.17120 ± 0.00009 (stat) ± 0.03000 (syst))e7"),
        ((1.0, 0.0996), "1.00 ± 0.10"),
        ((3094.27, 1534), "3100 ± 1500"),
        ((263.71, None, "ADC"), "263.7 ADC"),
    ],
)
def test_a_value_is_written_to_the_digits_of_its_error(arguments, text):
    assert measured(*arguments) == text
