"""When a scan must end, how it ended, and what follows: fits of the whole scan, and alarms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from sqlalchemy.orm import Session

from pmtbench.service.acquisition.steps.tuning import Tuning
from pmtbench.service.alarms.lifecycle import mark_recovered, raise_alarm
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.store.alarm_tables import AlarmKind, Severity
from pmtbench.service.store.jobs import enqueue_scan
from pmtbench.service.store.scans import ScanKey, set_scan_state, unfinished_scan
from pmtbench.service.store.steps import lit_tubes
from pmtbench.service.store.tables import Scan, ScanState
from pmtbench.service.store.tubes import find_tube


@dataclass(frozen=True)
class Ending:
    state: ScanState
    message: str | None = None
    alarm: AlarmKind | None = None
    tunings: Mapping[str, Tuning] = field(default_factory=dict)

    @classmethod
    def after_last_step(
        cls, skips: Sequence[str], steps: int, tunings: Mapping[str, Tuning]
    ) -> "Ending":
        notes = [f"{serial}: {tuning.report}." for serial, tuning in tunings.items()]
        if skips:
            notes.insert(0, f"{len(skips)} of {steps} steps were skipped. Last cause: {skips[-1]}")
        return cls(
            ScanState.FAILED if len(skips) == steps else ScanState.DONE,
            " ".join(notes) or None,
            AlarmKind.SCAN_FAILED if skips else None,
            tunings,
        )


def window_end(scan: Scan) -> datetime:
    return scan.due_at + timedelta(hours=PlanConfig.model_validate(scan.definition).window_hours)


def close_scan(session: Session, key: ScanKey, ending: Ending, at: datetime) -> None:
    """Safe to repeat: it does nothing to a scan that has ended."""
    if (scan := unfinished_scan(session, key, lock=True)) is None:
        return
    set_scan_state(scan, ending.state, ending.message, at)
    if ending.state == ScanState.DONE:
        scan.steps_total = scan.steps_done
    for tube in lit_tubes(session, scan.id):
        enqueue_scan(session, tube.tag, tube.id, scan.id)
    _report_bench(session, scan, ending, at)
    for serial, tuning in sorted(ending.tunings.items()):
        _report_tuning(session, serial, tuning, at)


def _report_bench(session: Session, scan: Scan, ending: Ending, at: datetime) -> None:
    if ending.alarm:
        severity = Severity.WARNING if ending.state == ScanState.DONE else Severity.CRITICAL
        message = f"Scan {scan.id} ({scan.plan}): {ending.message}"
        raise_alarm(session, ending.alarm, severity, message, at, bench=scan.bench)
    if ending.state == ScanState.DONE:
        for kind in (AlarmKind.SCAN_FAILED, AlarmKind.SCAN_MISSED, AlarmKind.SAFETY_STOP):
            if kind != ending.alarm:
                mark_recovered(session, kind, at, bench=scan.bench)


def _report_tuning(session: Session, serial: str, tuning: Tuning, at: datetime) -> None:
    kind, tube_id = AlarmKind.TUNING_FAILED, find_tube(session, serial).id
    if tuning.is_verified:
        mark_recovered(session, kind, at, tube_id=tube_id)
    else:
        message = f"{serial} was not tuned to its target gain: {tuning.report}."
        raise_alarm(session, kind, Severity.WARNING, message, at, tube_id=tube_id)
