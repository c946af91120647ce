"""The fit of several runs with one shared response."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from statistics import median

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.fitting.fitter import Fitter
from pmtbench.calib.fitting.problem import Point
from pmtbench.calib.fitting.report import describe_run
from pmtbench.calib.fitting.run import Run
from pmtbench.calib.fitting.search import rough_minima, solve
from pmtbench.calib.fitting.verdict import check_light
from pmtbench.calib.inputs import Electronics, SpectrumLike, in_unit_of
from pmtbench.calib.models import AUTO, Response
from pmtbench.calib.readers import as_spectrum
from pmtbench.calib.reasons import NoGainError, hopeless_numbers_refused
from pmtbench.calib.result import FitResult, status_for
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.survey import Survey, survey
from pmtbench.calib.units import DEFAULT_LOAD_OHMS

MOST_RUNS = 200


def fit_joint(
    spectra: Iterable[SpectrumLike],
    model: str | type[Response] = AUTO,
    blanks: Iterable[SpectrumLike | None] | None = None,
    cost: str = "poisson",
    *,
    shape: FitResult | Response | None = None,
    convolution: str = "fourier",
    minos: bool = False,
    load_ohms: float = DEFAULT_LOAD_OHMS,
    amplifier_gain: float = 1.0,
) -> FitResult:
    """Fit one response to runs of one tube at different light levels. Options are those of `fit`.

    `blanks` has an entry, which may be None, for each spectrum. The result's `runs` gives each
    run's own figures. A run that gives no gain, being unlit say, is failed there and left out.
    """
    fitter = Fitter(model, cost, convolution, minos, shape, Electronics(load_ohms, amplifier_gain))
    pairs = _pair_up(spectra, blanks, fitter.electronics)
    unit = next((lit.unit for lit, _ in pairs if lit.unit), None)
    left_out: dict[int, str] = {}
    alone = _fit_alone(fitter, pairs, left_out)
    result = None
    fitted: dict[int, FitResult] = {}
    if alone:
        with _leaving_out(alone, left_out):
            result, fitted = _fit_together(fitter, alone)
    if result is None:
        reasons = _naming_runs({index: [reason] for index, reason in left_out.items()})
        result = fitter.failure(reasons, unit, sum(lit.events for lit, _ in pairs))
    runs = tuple(
        fitted.get(index) or fitter.failure([left_out[index]], unit, lit.events)
        for index, (lit, _) in enumerate(pairs)
    )
    return replace(result, method="joint", runs=runs)


def _pair_up(
    spectra: Iterable[SpectrumLike],
    blanks: Iterable[SpectrumLike | None] | None,
    electronics: Electronics,
) -> list[tuple[Spectrum, Spectrum | None]]:
    """Each spectrum with its blank, all in one unit."""
    if not isinstance(spectra, Iterable) or not isinstance(blanks, Iterable | None):
        raise InputError("a joint fit takes a list of spectra, and a list of blanks or None")
    lit = [as_spectrum(each) for each in spectra]
    dark = [None] * len(lit) if blanks is None else list(blanks)
    if not 1 <= len(lit) <= MOST_RUNS:
        raise InputError(f"a joint fit takes 1 to {MOST_RUNS} spectra, got {len(lit)}")
    if len(dark) != len(lit):
        raise InputError(f"{len(lit)} spectra need as many blanks (or None), got {len(dark)}")
    reference = next((each for each in lit if each.unit), lit[0])

    def convert(each: SpectrumLike) -> Spectrum:
        return in_unit_of(reference, as_spectrum(each), electronics)

    return [
        (convert(on), None if off is None else convert(off))
        for on, off in zip(lit, dark, strict=True)
    ]


@contextmanager
def _leaving_out(indices: Iterable[int], left_out: dict[int, str]) -> Iterator[None]:
    try:
        with hopeless_numbers_refused():
            yield
    except NoGainError as error:
        left_out.update(dict.fromkeys(indices, str(error)))


def _fit_alone(
    fitter: Fitter, pairs: Sequence[tuple[Spectrum, Spectrum | None]], left_out: dict[int, str]
) -> dict[int, Point]:
    """A rough fit of each usable run, by its place in the list."""
    surveys: dict[int, Survey] = {}
    for index, pair in enumerate(pairs):
        with _leaving_out([index], left_out):
            surveys[index] = survey(*pair)
    points = {}
    for index, seen in surveys.items():
        with _leaving_out([index], left_out):
            run = Run.prepare(seen, median(each.guesses[0].gain for each in surveys.values()))
            (point,) = rough_minima(fitter.problems([run])[:1])
            check_light(point)
            points[index] = point
    return points


def _fit_together(
    fitter: Fitter, alone: Mapping[int, Point]
) -> tuple[FitResult, dict[int, FitResult]]:
    points = list(alone.values())
    by_gain = sorted(points, key=lambda point: point.response.gain)
    typical = by_gain[len(points) // 2].response
    start = np.concatenate([typical.coordinates, *(point.own(0) for point in points)])
    solution = solve(fitter.problems([point.problem.runs[0] for point in points]), start)
    point, verdict, shared = fitter.finish(solution)
    agreement, runs = verdict.agreement, {}
    for place, index in enumerate(alone):
        run = describe_run(shared, point, place, (*verdict.reasons, *verdict.run_reasons[place]))
        offset = float(agreement.offsets[place]) if agreement else 0.0
        runs[index] = replace(run, method="joint", gain_offset=offset)
    reasons = (*verdict.reasons, *_naming_runs(dict(zip(alone, verdict.run_reasons, strict=True))))
    ndf = sum(run.ndf or 0 for run in runs.values())
    result = replace(
        shared,
        status=status_for(reasons),
        reasons=reasons,
        polarity=points[0].problem.runs[0].survey.polarity,
        events=sum(run.events or 0 for run in runs.values()),
        chi2_ndf=sum((run.chi2_ndf or 0) * (run.ndf or 0) for run in runs.values()) / ndf,
        ndf=ndf,
        shape_p_value=agreement.shape_test.p_value if agreement else None,
        shape_drift=agreement.shape_drift if agreement else None,
    )
    return result, runs


def _naming_runs(reasons: Mapping[int, Sequence[str]]) -> list[str]:
    """One sentence for each kind of reason, with the runs it holds for, counted from one."""
    kinds: dict[str, dict[int, str]] = {}
    for index in sorted(reasons):
        for reason in reasons[index]:
            kinds.setdefault(reason.partition(":")[0], {}).setdefault(index + 1, reason)
    sentences = []
    for found in kinds.values():
        first, *others = found
        likewise = f"; likewise {', '.join(map(str, others))}" if others else ""
        sentences.append(f"{found[first]} (run {first}{likewise})")
    return sentences
