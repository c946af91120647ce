"""The fit of one spectrum."""

from pmtbench.calib.fitting.fitter import Fitter
from pmtbench.calib.fitting.report import describe_run
from pmtbench.calib.fitting.run import PreparedRun
from pmtbench.calib.inputs import Electronics, SpectrumLike, in_unit_of
from pmtbench.calib.models import AUTO, Response
from pmtbench.calib.readers import as_spectrum
from pmtbench.calib.reasons import NoGainError, hopeless_numbers_refused
from pmtbench.calib.result import FitResult
from pmtbench.calib.survey import survey
from pmtbench.calib.units import DEFAULT_LOAD_OHMS


def fit(
    spectrum: SpectrumLike,
    model: str | type[Response] = AUTO,
    blank: SpectrumLike | None = None,
    cost: str = "poisson",
    *,
    shape: FitResult | Response | None = None,
    convolution: str = "fourier",
    minos: bool = False,
    load_ohms: float = DEFAULT_LOAD_OHMS,
    amplifier_gain: float = 1.0,
) -> FitResult:
    """Fit the gain of a low-light charge spectrum, in any unit and of either polarity.

    Data that give no gain give a failed result; only a wrong option raises InputError.

    model: a name or a Response class. "auto" takes the likelier of "polya" and "smirnov".
    blank: a run with the light off, to constrain the pedestal and cross-check the result.
    cost: "poisson", or "chi2" for the published chi-square.
    shape: an earlier result or a response, whose shape is kept while only its scale is fitted.
    convolution: "fourier", or "direct" as a slow cross-check.
    minos: also find `gain_interval`.
    load_ohms, amplifier_gain: for `gain_electrons`.
    """
    fitter = Fitter(model, cost, convolution, minos, shape, Electronics(load_ohms, amplifier_gain))
    lit = as_spectrum(spectrum)
    if blank is not None:
        blank = in_unit_of(lit, as_spectrum(blank), fitter.electronics)
    try:
        with hopeless_numbers_refused(fitter.models):
            seen = survey(lit, blank)
            run = PreparedRun.prepare(seen, seen.guesses[0].gain)
            point, assessment, shared = fitter.finish(*fitter.judged_alone(run))
            return describe_run(shared, point, 0, (*assessment.reasons, *assessment.run_reasons[0]))
    except NoGainError as error:
        return fitter.failure([str(error)], lit.unit, lit.events)
