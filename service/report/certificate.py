"""What a certificate says, read from the database. Drawing it needs no session."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import NamedTuple

from sqlalchemy.orm import Session

from pmtbench.calib.errors import InputError
from pmtbench.calib.result import OK, FitResult
from pmtbench.calib.spectrum import Spectrum
from pmtbench.service.config import Config
from pmtbench.service.queries.acceptance import tube_acceptance
from pmtbench.service.queries.alarms import list_alarms
from pmtbench.service.queries.certificates import fitted_run, has_simulated_runs
from pmtbench.service.queries.gain_curve import gain_curve
from pmtbench.service.queries.gains import History, list_gains
from pmtbench.service.queries.measurements import Selection, latest_of, list_measurements
from pmtbench.service.queries.paging import Paging, all_items
from pmtbench.service.queries.scans import get_scan
from pmtbench.service.queries.tubes import get_tube, list_baselines, list_events
from pmtbench.service.schemas.acceptance import Acceptance
from pmtbench.service.schemas.alarms import Alarm
from pmtbench.service.schemas.gains import Gain, GainCurve
from pmtbench.service.schemas.measurements import Measurement
from pmtbench.service.schemas.runs import Run
from pmtbench.service.schemas.scans import ScanDetail, ScanGain
from pmtbench.service.schemas.tubes import Baseline, Event, Tube
from pmtbench.service.store.alarms import OPEN
from pmtbench.service.store.errors import ConflictError, NotFoundError
from pmtbench.service.store.tubes import find_tube

# Each plot takes time to draw and room in the file, so their number is bounded.
MOST_TUBES = 8
_MOST_SPECTRA = 4  # Of one tube.
_BATCH = 5000  # Rows read at a time. Most histories fit in one batch.


class Example(NamedTuple):
    """One of the runs behind a gain, to show how well the model describes it."""

    run: Run
    spectrum: Spectrum
    result: FitResult


@dataclass(frozen=True)
class TubePart:
    """One tube's part of a scan."""

    serial: str
    gains: Sequence[ScanGain]
    runs: Sequence[Run]
    examples: Sequence[Example]
    curve: GainCurve | None
    measurements: Sequence[Measurement]
    acceptance: Acceptance


@dataclass(frozen=True)
class TubeRecord:
    tube: Tube
    gains: Sequence[Gain]  # Oldest first, without the points of voltage scans.
    baselines: Sequence[Baseline]
    events: Sequence[Event]
    open_alarms: Sequence[Alarm]


@dataclass(frozen=True)
class Certificate:
    """Of a scan or, with a `record`, of a tube: its scan is then that of the last good gain."""

    scan: ScanDetail
    tubes: Sequence[TubePart]
    is_simulated: bool
    record: TubeRecord | None = None


def scan_certificate(
    session: Session,
    config: Config,
    scan_id: int,
    serial: str | None = None,
    target: float | None = None,
) -> Certificate:
    scan = get_scan(session, scan_id, serial)
    void = {gain.tube for gain in scan.void_gains}
    serials = sorted({run.tube for run in scan.runs} - void)
    if scan.truncated or len(serials) > MOST_TUBES:
        advice = "" if serial else "; ask for one of its tubes at a time"
        raise ConflictError(f"scan {scan_id} is too large for one certificate{advice}")
    if not scan.gains:
        whose = f" for tube {serial!r}" if serial else ""
        state = "void" if void else scan.state
        why = "its fits are waiting for a worker" if scan.fits_waiting else f"it is {state}"
        raise NotFoundError(f"scan {scan_id} has no gain to certify{whose}: {why}")
    curves = {each: _curve(session, each, target, scan_id) for each in serials}
    _check_target_is_used(target, list(curves.values()))
    tubes = [
        _tube_part(session, config, scan, each, curve, _measured_in(session, scan_id, each))
        for each, curve in curves.items()
    ]
    return Certificate(scan, tubes, has_simulated_runs(session, serials, scan_id))


def tube_certificate(
    session: Session, config: Config, serial: str, now: datetime, target: float | None = None
) -> Certificate:
    tube = get_tube(session, serial, now)
    gains = list(all_items(lambda at: list_gains(session, History(serial), Paging(_BATCH, at))))
    if not gains:
        raise NotFoundError(f"tube {serial!r} has no gain to certify yet")
    alarms = partial(list_alarms, session, serial=serial, state=OPEN)
    record = TubeRecord(
        tube,
        [gain for gain in gains if gain.monitored],
        list_baselines(session, serial),
        list_events(session, serial),
        list(all_items(lambda at: alarms(Paging(_BATCH, at)))),
    )
    scan = get_scan(session, (tube.latest_gain or gains[-1]).scan_id, serial)
    curve = _curve(session, serial, target)
    _check_target_is_used(target, [curve])
    latest = latest_of(session, [find_tube(session, serial)])
    part = _tube_part(session, config, scan, serial, curve, latest)
    return Certificate(scan, [part], has_simulated_runs(session, [serial]), record)


def _curve(
    session: Session, serial: str, target: float | None, scan_id: int | None = None
) -> GainCurve | None:
    try:
        return gain_curve(session, serial, target, scan_id=scan_id)
    except (NotFoundError, ConflictError):
        return None


def _check_target_is_used(target: float | None, curves: Sequence[GainCurve | None]) -> None:
    if target is not None and not any(curves):
        raise InputError("target: needs good gains that rise over two or more high voltages")


def _measured_in(session: Session, scan_id: int, serial: str) -> Sequence[Measurement]:
    return list_measurements(session, Selection(serial, scan_id=scan_id), Paging(_BATCH)).items


def _tube_part(
    session: Session,
    config: Config,
    scan: ScanDetail,
    serial: str,
    curve: GainCurve | None,
    measurements: Sequence[Measurement],
) -> TubePart:
    gains = [gain for gain in scan.gains if gain.tube == serial]
    runs = [run for run in scan.runs if run.tube == serial]
    doubtful_first = sorted(gains, key=lambda gain: gain.calibration.status == OK)
    examples = [_example(session, gain, runs) for gain in doubtful_first[:_MOST_SPECTRA]]
    acceptance = tube_acceptance(session, config, serial)
    drawn = [each for each in examples if each]
    return TubePart(serial, gains, runs, drawn, curve, measurements, acceptance)


def _example(session: Session, gain: ScanGain, runs: Sequence[Run]) -> Example | None:
    """Its run nearest to one photoelectron a trigger, where the peaks show best."""
    distances = {
        run.id: abs((run.calibration.mu or 0) - 1)
        for run in runs
        if run.calibration and run.id in gain.calibration.run_ids
    }
    if not distances:
        return None
    run = next(run for run in runs if run.id == min(distances, key=distances.__getitem__))
    return Example(run, *fitted_run(session, run.id, gain.calibration.tag))
