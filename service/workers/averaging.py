"""One result for a scan from results that were fitted apart."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pmtbench.calib import FitResult
from pmtbench.calib.result import FAILED, OK, status_for

# Values disagree if chance gives their scatter this rarely, and it is large enough to matter.
_RARE = 1e-4
_HARMLESS_SCATTER = 0.01


class _Mean(NamedTuple):
    value: float
    error: float  # Widened where the values scatter more than their errors allow.
    excess_scatter: float | None  # Relative, and only where they disagree.


def average_gains(parts: Sequence[FitResult]) -> FitResult:
    """Of joint fits of consecutive runs. The shape shown is that of the most precise part."""
    runs = [run for part in parts for run in part.runs]
    firsts = accumulate((len(part.runs) for part in parts), initial=1)
    named = {
        f"in the part that starts with run {first}": part
        for first, part in zip(firsts, parts, strict=False)
    }
    used = {name: part for name, part in named.items() if part.gain is not None}
    reasons = [f"{x} ({name})" for name, part in (used or named).items() for x in part.reasons]
    if not used:
        return with_runs(replace(parts[0], reasons=tuple(reasons)), runs)
    gain = _mean([(part.gain, part.gain_error) for part in used.values()])
    best = min(used.values(), key=lambda part: part.gain_error or np.inf)
    if gain is None or not best.gain:
        return with_runs(best, runs)
    weighted = _mean([(part.weighted_gain, part.weighted_gain_error) for part in used.values()])
    reasons += _disagreement(gain, "the gains of the scan's parts")
    result = replace(
        best,
        status=status_for(reasons),
        reasons=tuple(reasons),
        notes=(*best.notes, f"the mean of {len(used)} joint fits of consecutive runs"),
        events=sum(part.events or 0 for part in used.values()),
        gain=gain.value,
        gain_error=gain.error,
        gain_electrons=best.gain_electrons and best.gain_electrons * gain.value / best.gain,
        weighted_gain=weighted.value if weighted else None,
        weighted_gain_error=weighted.error if weighted else None,
    )
    return with_runs(result, runs)


def average_peaks(runs: Sequence[FitResult]) -> FitResult:
    """Of the runs that are ok or, failing those, of the suspect ones, whose doubts then stand."""
    found = [run for run in runs if run.peak_charge and run.peak_charge_error]
    used = [run for run in found if run.status == OK] or found
    reasons = list(dict.fromkeys(reason for run in used or runs for reason in run.reasons))
    marked = [run if run in used else replace(run, status=FAILED) for run in runs]
    peak = _mean([(run.peak_charge, run.peak_charge_error) for run in used])
    if peak is None:
        failure = FitResult(status=FAILED, reasons=tuple(reasons), method=runs[0].method)
        return with_runs(failure, marked)
    reasons += _disagreement(peak, "the peaks of the runs")
    if 2 * len(used) < len(found):  # The few that pass may do so by chance.
        reasons.append(f"most runs are suspect: {len(used)} of {len(found)} are ok")
    result = replace(
        min(used, key=lambda run: run.peak_charge_error or np.inf),
        status=status_for(reasons),
        reasons=tuple(reasons),
        events=sum(run.events or 0 for run in used),
        peak_charge=peak.value,
        peak_charge_error=peak.error,
        mu=None,
        mu_error=None,
    )
    return with_runs(result, marked)


def with_runs(result: FitResult, runs: Sequence[FitResult]) -> FitResult:
    """The result as that of these runs, of which the failed ones were left out."""
    left_out = [
        f"run {number}: {'; '.join(run.reasons)}"
        for number, run in enumerate(runs, start=1)
        if run.status == FAILED
    ]
    return replace(result, runs=tuple(runs), left_out=tuple(left_out))


def _mean(measured: Sequence[tuple[float | None, float | None]]) -> _Mean | None:
    known = [(value, error) for value, error in measured if value and error]
    if not known:
        return None
    values, errors = np.array(known).T
    weights, ndf = errors**-2.0, len(known) - 1
    mean = float(np.average(values, weights=weights))
    chi2 = float(weights @ (values - mean) ** 2)
    error = float(np.sqrt(max(1, chi2 / max(ndf, 1)) / weights.sum()))
    scatter = float(np.sqrt(chi2 / weights.sum())) / mean
    disagree = ndf > 0 and chdtrc(ndf, chi2) < _RARE and scatter > _HARMLESS_SCATTER
    return _Mean(mean, error, scatter if disagree else None)


def _disagreement(mean: _Mean, subject: str) -> list[str]:
    if mean.excess_scatter is None:
        return []
    return [f"runs disagree: {subject} scatter by {100 * mean.excess_scatter:.1f} %"]
