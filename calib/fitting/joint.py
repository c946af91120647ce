"""The fit of several runs with one shared response."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from statistics import median

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.fitting.fitter import Fitter
from pmtbench.calib.fitting.flawed import solve_flawed
from pmtbench.calib.fitting.minimise import cost_of, descend
from pmtbench.calib.fitting.problem import FitPoint, FitProblem
from pmtbench.calib.fitting.report import describe_own_shape, describe_run
from pmtbench.calib.fitting.run import LN_MU, PEDESTAL_WANDER, SCAN_WANDER, PreparedRun
from pmtbench.calib.fitting.search import Solution, rough_minima, solve, start_from
from pmtbench.calib.fitting.verdict import Assessment, check_light, judge
from pmtbench.calib.histogram import PLAIN_LEAN, Cumulative, tail_lean
from pmtbench.calib.inputs import Electronics, SpectrumLike, in_unit_of
from pmtbench.calib.models import AUTO, Response
from pmtbench.calib.readers import as_spectrum
from pmtbench.calib.reasons import NoGainError, Reason, hopeless_numbers_refused, name_of
from pmtbench.calib.result import FitResult, status_for
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.survey import FEWEST_EVENTS, Survey, survey
from pmtbench.calib.units import DEFAULT_LOAD_OHMS

MOST_RUNS = 200  # This bounds the time of a fit, in which each run adds five variables.
_LEAST_RANGE = 1.3  # highest mu over lowest: runs more alike cannot tell the light from the tube
_START_TOLERANCE, _START_STEPS = 10.0, 6  # A run's own fit is only a start for the joint one.
# A run left out for these says nothing against the others. For any other, the scan is suspect.
_SAYS_NOTHING = {Reason.NO_LIGHT, Reason.TOO_BRIGHT, Reason.TOO_FEW_EVENTS}
_MISFITS = {Reason.POOR_FIT, Reason.RUNS_DISAGREE, Reason.SHAPE_MOVES}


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

    `blanks` has an entry, which may be None, for each spectrum. Several light levels show what
    one cannot: unsteady light, missed flashes, pickup, clipping. These are measured and allowed
    for, and `notes` says what was found. The result's `runs` gives each run's own figures. A run
    that gives no gain, being unlit say, is failed there and listed in `left_out`.
    """
    fitter = Fitter(model, cost, convolution, minos, shape, Electronics(load_ohms, amplifier_gain))
    pairs = _pair_up(spectra, blanks, fitter.electronics)
    unit = next((lit.unit for lit, _ in pairs if lit.unit), None)
    failures: dict[int, str] = {}
    alone = _fit_alone(fitter, pairs, failures)
    left_out = tuple(f"run {index + 1}: {failures[index]}" for index in sorted(failures))
    result = None
    fitted: dict[int, FitResult] = {}
    if alone:
        with _failing(fitter, alone, failures):
            result, fitted = _fit_together(fitter, alone, failures)
    if result is None:
        reasons = _naming_runs({index: [reason] for index, reason in failures.items()})
        result = fitter.failure(reasons, unit, sum(lit.events for lit, _ in pairs))
    runs = tuple(
        fitted.get(index) or fitter.failure([failures[index]], unit, lit.events)
        for index, (lit, _) in enumerate(pairs)
    )
    return replace(result, method="joint", runs=runs, left_out=left_out)


def _pair_up(
    spectra: Iterable[SpectrumLike],
    blanks: Iterable[SpectrumLike | None] | None,
    electronics: Electronics,
) -> list[tuple[Spectrum, Spectrum | None]]:
    """Each spectrum with its blank, all in one unit."""
    if not isinstance(spectra, Iterable) or not isinstance(blanks, Iterable | None):
        raise InputError("a joint fit takes a list of spectra, and a list of blanks or None")
    lit = [as_spectrum(each) for each in spectra]
    blanks = [None] * len(lit) if blanks is None else list(blanks)
    if not 1 <= len(lit) <= MOST_RUNS:
        raise InputError(f"a joint fit takes 1 to {MOST_RUNS} spectra, got {len(lit)}")
    if len(blanks) != len(lit):
        raise InputError(f"{len(lit)} spectra need as many blanks (or None), got {len(blanks)}")
    reference = next((each for each in lit if each.unit), lit[0])

    def convert(each: SpectrumLike) -> Spectrum:
        return in_unit_of(reference, as_spectrum(each), electronics)

    return [
        (convert(on), None if off is None else convert(off))
        for on, off in zip(lit, blanks, strict=True)
    ]


@contextmanager
def _failing(fitter: Fitter, indices: Iterable[int], failures: dict[int, str]) -> Iterator[None]:
    """If the block gives no gain, note why in `failures`, for each of the runs `indices`."""
    try:
        with hopeless_numbers_refused(fitter.models):
            yield
    except NoGainError as error:
        failures.update(dict.fromkeys(indices, str(error)))


def _fit_alone(
    fitter: Fitter, pairs: Sequence[tuple[Spectrum, Spectrum | None]], failures: dict[int, str]
) -> dict[int, FitPoint]:
    """A rough fit of each usable run, by its place in the list."""
    surveys: dict[int, Survey] = {}
    for index, (pair, sign) in enumerate(zip(pairs, _polarities(pairs), strict=True)):
        with _failing(fitter, [index], failures):
            surveys[index] = survey(*pair, sign=sign)
    wander = SCAN_WANDER if _measures_flaws(fitter, len(surveys)) else PEDESTAL_WANDER
    unit = median(each.guesses[0].gain for each in surveys.values()) if surveys else 1.0
    points = {}
    for index, seen in surveys.items():
        with _failing(fitter, [index], failures):
            points[index] = _rough_fit(
                fitter.problems([PreparedRun.prepare(seen, unit, wander=wander)])[0]
            )
    return points


def _polarities(pairs: Sequence[tuple[Spectrum, Spectrum | None]]) -> list[int | None]:
    """Runs on one axis share the polarity of the most lopsided: a clipped one hardly leans."""
    axes = [None if blank else (lit.edges[0], lit.edges[-1]) for lit, blank in pairs]
    leans: dict[object, float] = {}
    for axis, (lit, _) in zip(axes, pairs, strict=True):
        if axis and axes.count(axis) > 1 and lit.events >= FEWEST_EVENTS:
            with np.errstate(all="ignore"):
                leans[axis] = max(leans.get(axis, 0.0), tail_lean(Cumulative(lit)), key=abs)
    return [
        int(np.sign(leans[axis])) if abs(leans.get(axis, 0)) > PLAIN_LEAN else None for axis in axes
    ]


def _rough_fit(problem: FitProblem) -> FitPoint:
    """A few steps give a start for the joint fit. Only a run about to be refused gets more."""
    likeliest, other, *_ = guesses = problem.runs[0].survey.guesses
    # Pickup can move a pedestal so far from its blank that the two give different starts.
    is_clear = abs(other.light.pedestal - likeliest.light.pedestal) < likeliest.light.pedestal_width
    starts = (problem.at(start_from(problem, guess)) for guess in guesses[: 1 if is_clear else 2])
    point = min((descend(start, _START_TOLERANCE, _START_STEPS) for start in starts), key=cost_of)
    try:
        check_light(point)
    except NoGainError:
        (point,) = rough_minima([problem])
        check_light(point)
    return point


def _measures_flaws(fitter: Fitter, runs: int) -> bool:
    return fitter.allows_for_flaws and (runs > 1 or fitter.locked is not None)


def _solve(fitter: Fitter, points: Sequence[FitPoint]) -> tuple[Solution, Assessment]:
    runs = [point.problem.runs[0] for point in points]
    measures_flaws = _measures_flaws(fitter, len(runs))
    if len(runs) == 1 and not measures_flaws:
        return fitter.judged_alone(PreparedRun.prepare(runs[0].survey, runs[0].unit))
    typical = sorted(points, key=lambda point: point.response.gain)[len(points) // 2].response
    own = np.array([point.own(0) for point in points])
    # Each run's mean charge is known far better than its split into light and gain.
    own[:, LN_MU] += np.log([point.response.gain / typical.gain for point in points])
    problems, start = fitter.problems(runs), np.append(typical.coordinates, own)
    if measures_flaws:
        is_scan = fitter.locked is not None or np.ptp(own[:, LN_MU]) > math.log(_LEAST_RANGE)
        solution = solve_flawed(
            problems, problems[0].at(start), is_scan=bool(is_scan), known=fitter.known_light
        )
    else:
        solution = solve(problems, start)
    return solution, judge(solution)


def _fit_together(
    fitter: Fitter, alone: Mapping[int, FitPoint], failures: Mapping[int, str]
) -> tuple[FitResult, dict[int, FitResult]]:
    point, assessment, shared = fitter.finish(*_solve(fitter, list(alone.values())))
    shared["method"] = "joint"
    if assessment.names & _MISFITS and len(alone) > 1:
        # Flaws that do not explain the runs may be made up by the fit, so none is told.
        shared["notes"] = ()
        assessment = _with_odd_runs_named(fitter, assessment, point)
    agreement, runs = assessment.agreement, {}
    for place, index in enumerate(alone):
        offset = float(agreement.offsets[place]) if agreement else 0.0
        own = shared | describe_own_shape(point, place) | {"gain_offset": offset, "notes": ()}
        runs[index] = describe_run(
            own, point, place, (*assessment.reasons, *assessment.run_reasons[place])
        )
    doubts = dict(zip(alone, assessment.run_reasons, strict=True))
    doubts |= {i: (why,) for i, why in failures.items() if name_of(why) not in _SAYS_NOTHING}
    reasons = (*assessment.reasons, *_naming_runs(doubts))
    ndf = sum(run.ndf or 0 for run in runs.values())
    result = FitResult(
        **shared,
        status=status_for(reasons),
        reasons=reasons,
        polarity=point.problem.runs[0].survey.polarity,
        events=sum(run.events or 0 for run in runs.values()),
        chi2_ndf=sum((run.chi2_ndf or 0) * (run.ndf or 0) for run in runs.values()) / ndf,
        ndf=ndf,
        shape_p_value=agreement.shape_test.p_value if agreement else None,
        shape_drift=agreement.shape_drift if agreement else None,
    )
    return result, runs


def _with_odd_runs_named(fitter: Fitter, assessment: Assessment, point: FitPoint) -> Assessment:
    """If the LED seems to have missed flashes, fit each run alone to say in which of them."""
    if not point.flaws.flashes.missed_share > 0:
        return assessment
    named = []
    for run, reasons in zip(point.problem.runs, assessment.run_reasons, strict=True):
        own: tuple[str, ...] = ()
        with suppress(NoGainError):
            own = fitter.judged_alone(PreparedRun.prepare(run.survey, run.unit))[1].reasons
        named.append((*(why for why in own if name_of(why) == Reason.NOT_POISSON), *reasons))
    return assessment._replace(run_reasons=tuple(named))


def _naming_runs(reasons: Mapping[int, Sequence[str]]) -> list[str]:
    """One sentence for each kind of reason, with the runs it holds for, counted from one."""
    kinds: dict[str, dict[int, str]] = {}
    for index in sorted(reasons):
        for reason in reasons[index]:
            kinds.setdefault(name_of(reason), {}).setdefault(index + 1, reason)
    sentences = []
    for found in kinds.values():
        first, *others = found
        likewise = f"; likewise {', '.join(map(str, others))}" if others else ""
        sentences.append(f"{found[first]} (run {first}{likewise})")
    return sentences
