import dataclasses
import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

from pmtbench.calib import (
    FitResult,
    InputError,
    Spectrum,
    fit,
    fit_curves,
    fit_joint,
    occupancy,
    response_table,
)
from pmtbench.calib.curves import has_curves
from pmtbench.calib.toys import R7081

LIT, BLANK = R7081.spectrum(1, 50_000, seed=1), R7081.blank(seed=2)


def stored(result):
    return FitResult.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))


@pytest.fixture(scope="module")
def result():
    return fit(LIT, minos=True)


def test_every_kind_of_result_survives_json_and_pickle(result):
    for each in (result, fit(BLANK), occupancy(LIT, BLANK), fit_joint([LIT, BLANK])):
        assert stored(each) == each == pickle.loads(pickle.dumps(each))
        assert type(each.status) is str
        assert all(type(reason) is str for reason in each.reasons)


def test_what_is_not_a_number_is_unknown():
    assert FitResult(status="suspect", mu_error=math.nan).to_dict()["mu_error"] is None


def test_results_of_other_versions_load():
    loaded = FitResult.from_dict({"status": "ok", "gain": 2.0, "model": "retired", "novel": 1})
    assert (loaded.gain, loaded.mu, loaded.reasons, has_curves(loaded)) == (2.0, None, (), False)


def test_a_result_is_immutable(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.gain = 1
    with pytest.raises(TypeError):
        result.parameters["w"] = 1


@pytest.mark.parametrize("factor", [1, -1e-9])
def test_curves_lie_on_the_spectrum_in_its_own_order(factor):
    spectrum = LIT.scaled(factor, None)
    result = stored(fit(spectrum))
    curves = fit_curves(result, spectrum)
    assert curves.expected.sum() == pytest.approx(spectrum.events, rel=1e-3)
    assert curves.components[0].sum() == pytest.approx(50_000 * math.exp(-result.mu), rel=1e-3)
    assert curves.components.sum(axis=0) == pytest.approx(curves.expected, abs=10)
    assert np.std(curves.residuals[curves.expected > 10]) == pytest.approx(1, abs=0.15)
    assert not curves.residuals[~curves.fitted].any()


def test_curves_follow_contents_that_were_normalised():
    normalised = Spectrum(LIT.edges, LIT.counts / LIT.events)
    assert fit_curves(fit(normalised), normalised).expected.sum() == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("model", ["smirnov", "gauss", "lognormal"])
def test_the_response_table_has_the_gain_as_its_mean(model):
    result = fit(LIT, model)
    table = response_table(stored(result))
    assert table.probability.sum() == pytest.approx(1)
    assert table.probability @ table.charge == pytest.approx(result.gain, rel=1e-3)
    assert np.trapezoid(table.density, table.charge) == pytest.approx(1, abs=0.01)


def test_a_failed_result_has_no_curves():
    failed = fit(BLANK)
    assert not has_curves(failed)
    with pytest.raises(InputError, match="no fitted curve"):
        fit_curves(failed, BLANK)
    with pytest.raises(InputError, match="no fitted response"):
        response_table(failed)


def test_an_empty_spectrum_has_no_curves():
    with pytest.raises(InputError, match="empty"):
        fit_curves(fit(LIT), Spectrum(LIT.edges, 0 * LIT.counts))


def test_the_library_imports_nothing_slow():
    script = "import sys, pmtbench.calib; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"matplotlib", "scipy.stats", "scipy.optimize", "scipy.signal"} & set(loaded)
