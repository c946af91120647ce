"""The pedestal's real shape, measured on the blanks."""

import math
from contextlib import suppress

import numpy as np

from pmtbench.calib.convolution import Light
from pmtbench.calib.fitting.minimise import descend
from pmtbench.calib.fitting.problem import FitProblem
from pmtbench.calib.fitting.run import PreparedRun
from pmtbench.calib.flaws import GAUSSIAN, STEADY
from pmtbench.calib.guesses import Guess
from pmtbench.calib.histogram import Cumulative
from pmtbench.calib.models.builtin import Polya
from pmtbench.calib.models.response import Variable
from pmtbench.calib.reasons import NoGainError
from pmtbench.calib.spectrum import Floats
from pmtbench.calib.survey import Survey

# The spreads are priors, for runs with no blank. A tail is then expected to be symmetric, as a
# one-sided one would pass for small signals.
PEDESTAL_VARIABLES = (
    Variable("tail_share", 0.0, 0.0, 0.95, spread=0.2),
    Variable("tail_excess", GAUSSIAN.tail_excess, 0.0, 7.0, spread=1.2),
    Variable("tail_offset", 0.0, -4.0, 4.0, spread=0.3),
    Variable("tail_weight", 0.0, 0.0, 3.0, spread=0.7),
    Variable("flatness", 0.0, 0.0, 0.85, spread=0.5),
)
_MOST_UNSEEN_TAILS = 0.15  # With more, and no blank, any broad first peak would do as a pedestal.
_OFFSET_IN_A_BLANK = 2.0  # the looser spread of `tail_offset` where there are no signals
_TOLERANCE, _STEPS = 1.0, 20  # The result is only a prior, so it need not be exact.
# How far each of PEDESTAL_VARIABLES may differ in a lit run, which lasts longer and has the LED's
# pulse beside it.
_LIT_DIFFERENCES = (0.01, 0.3, 0.1, 0.1, 0.05)
_REACH = 10  # widths: the widest tails end here
_DARK_PULSES = 1e-3  # in a gate, as a start value
_FIRST_TAIL_SHARE = 0.01  # At zero the tail's width has no effect, and would not be found.
_MOST_BLANKS = 16  # More add time, and the lit runs then know the shape better themselves.


def pedestal_variables(lit: FitProblem) -> tuple[Variable, ...]:
    """The variables of a PedestalShape, each expected where the runs' blanks put it."""
    runs = []
    for run in lit.runs:
        with suppress(NoGainError):
            runs += [PreparedRun.prepare(_as_faint_run(run), run.unit)] if run.survey.blank else []
    if not runs:
        return (PEDESTAL_VARIABLES[0]._replace(high=_MOST_UNSEEN_TAILS), *PEDESTAL_VARIABLES[1:])
    runs = runs[:: math.ceil(len(runs) / _MOST_BLANKS)]
    share, excess, offset, *others = PEDESTAL_VARIABLES
    light = tuple(Variable(name, 0.0, 0.0, 0.0) for name in STEADY._fields)
    flaws = (*light, share, excess, offset._replace(spread=_OFFSET_IN_A_BLANK), *others)
    # The dark pulses are few, so any response near the gain will do for them.
    problem = FitProblem(Polya, tuple(runs), locked=Polya(), flaws=flaws, held={"scale": 0.0})
    start: Floats = np.concatenate(
        [problem.prior[0][: problem.shared], *(run.start(run.survey.guesses[0]) for run in runs)]
    )
    start[problem.places[share.name]] = _FIRST_TAIL_SHARE
    point = descend(problem.at(start), _TOLERANCE, _STEPS)
    measured = []
    for each, difference in zip(PEDESTAL_VARIABLES, _LIT_DIFFERENCES, strict=True):
        place = problem.places[each.name]
        spread = math.hypot(math.sqrt(point.covariance[place, place]), difference)
        measured.append(each._replace(start=float(point.x[place]), spread=spread))
    return tuple(measured)


def _as_faint_run(run: PreparedRun) -> Survey:
    """The run's blank, posed as a run whose only light is its dark pulses."""
    blank, core = run.survey.blank, run.survey.blank_pedestal
    assert blank and core
    guess = Guess(Light(_DARK_PULSES, core.mean, core.sigma), run.unit)
    top = core.mean + _REACH * core.sigma
    return Survey(blank, None, run.survey.polarity, Cumulative(blank), None, top, (guess,))
