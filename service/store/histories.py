"""Loads the histories that alarms judge, and keeps their locked fits."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import case, func, select
from sqlalchemy.orm import Session

from pmtbench.calib.result import OK, PEAK
from pmtbench.service.store.alarm_tables import Event, GainChange, LockedGain
from pmtbench.service.store.database import upsert
from pmtbench.service.store.gains import followed
from pmtbench.service.store.tables import Calibration, Gain, Run, Scan, Tube


class RunFit(NamedTuple):
    led_voltage: float | None
    mu: float | None
    pedestal: float | None
    pedestal_width: float | None


class ScanResult(NamedTuple):
    """A tube's result from one scan at one voltage."""

    scan_id: int
    calibration_id: int
    taken_at: datetime
    bench: str | None
    is_imported: bool
    is_monitored: bool
    status: str
    reasons: list[str] | None
    hv: float | None
    amplification: float  # The amplifier's gain times the load's ohms.
    temperature_c: float | None
    events: float | None
    unit: str
    model: str | None
    quantity: str  # What `gain` is: "gain", or "peak_charge".
    gain: float
    gain_error: float
    # Of its locked fit, where there is one.
    locked_stamp: str | None
    locked_gain: float | None
    locked_error: float | None
    shape_load: float | None

    @property
    def is_good(self) -> bool:
        return self.status == OK and self.gain > 0


@dataclass(frozen=True)
class TubeHistory:
    """Oldest first, and without what was voided."""

    tube: Tube
    points: Sequence[ScanResult]
    voltage_scans: Sequence[ScanResult]
    new_baselines: Sequence[Event]


_IS_PEAK = Calibration.method == PEAK
_GAIN = func.coalesce(case((_IS_PEAK, Calibration.peak_charge), else_=Calibration.gain), 0.0)
_ERROR = case((_IS_PEAK, Calibration.peak_charge_error), else_=Calibration.gain_error)
_EVENTS = select(func.sum(Run.events)).where(
    Run.scan_id == Gain.scan_id, Run.tube_id == Gain.tube_id, Run.kind == "led"
)
_COLUMNS: list[Any] = [
    *(Gain.scan_id, Gain.calibration_id, Gain.taken_at, Scan.bench, Scan.source == "import"),
    *(Gain.monitored, Calibration.status),
    case((Calibration.status != OK, Calibration.result["reasons"])),
    *(Calibration.hv, Calibration.amplifier_gain * Calibration.load_ohms),
    *(Calibration.temperature_c, _EVENTS.scalar_subquery(), Calibration.unit, Calibration.model),
    *(case((_IS_PEAK, "peak_charge"), else_="gain"), _GAIN, func.coalesce(_ERROR, 0.0)),
    *(LockedGain.stamp, LockedGain.gain, LockedGain.gain_error, LockedGain.shape_load),
]
_RESULTS = (
    select(Gain.tube_id, *_COLUMNS)
    .select_from(Tube)
    .join(Gain, followed(Gain))
    .join(Calibration, Calibration.id == Gain.calibration_id)
    .join(Scan, Scan.id == Gain.scan_id)
    .outerjoin(LockedGain, LockedGain.calibration_id == Gain.calibration_id)
    # Ids tell the order of arrival, which must not matter, so they do not break ties.
    .order_by(Gain.taken_at, _GAIN)
)


def load_histories(session: Session, tube_ids: Collection[int]) -> dict[int, TubeHistory]:
    results: dict[tuple[int, bool], list[ScanResult]] = defaultdict(list)
    for tube_id, *values in session.execute(_RESULTS.where(Tube.id.in_(tube_ids))):
        result = ScanResult._make(values)
        results[tube_id, result.is_monitored].append(result)
    starts: dict[int, list[Event]] = defaultdict(list)
    events = select(Event).where(Event.tube_id.in_(tube_ids), Event.new_baseline)
    for event in session.scalars(events.order_by(Event.at, Event.id)):
        starts[event.tube_id].append(event)
    return {
        tube.id: TubeHistory(tube, results[tube.id, True], results[tube.id, False], starts[tube.id])
        for tube in session.scalars(select(Tube).where(Tube.id.in_(tube_ids)))
    }


def load_run_fits(
    session: Session, tube_ids: Collection[int]
) -> dict[int, dict[int, list[RunFit]]]:
    """The good fits of single runs, by tube and scan.

    Those of the peak method are left out, since it measures neither pedestal nor light well.
    """
    fit = Calibration
    good = (
        select(fit.tube_id, fit.scan_id, fit.led_voltage, fit.mu, fit.pedestal, fit.pedestal_width)
        .select_from(Tube)
        .join(fit, followed(fit))
        .where(Tube.id.in_(tube_ids), fit.run_id.is_not(None), fit.status == OK)
        .where(fit.method.is_distinct_from(PEAK))
    )
    runs: dict[int, dict[int, list[RunFit]]] = defaultdict(lambda: defaultdict(list))
    for tube_id, scan_id, *values in session.execute(good):
        runs[tube_id][scan_id].append(RunFit._make(values))
    return runs


def stored_chi2_ndf(session: Session, calibration_id: int) -> float | None:
    chi2_ndf = select(Calibration.result["chi2_ndf"]).filter_by(id=calibration_id)
    found: float | None = session.scalar(chi2_ndf)
    return found


def store_locked_gains(session: Session, rows: Sequence[Mapping[str, Any]]) -> None:
    insert = upsert(session, LockedGain)
    replacing = {name: insert.excluded[name] for name in rows[0]}
    session.execute(
        insert.values(rows).on_conflict_do_update(index_elements=["calibration_id"], set_=replacing)
    )


def changes_stored_by(
    session: Session, tube_id: int, since: datetime, moment: datetime
) -> list[tuple[datetime, float]]:
    """Times and changes, from `since` on, of the gains that anyone could see at that `moment`."""
    changes = select(Calibration.taken_at, GainChange.change_percent).join(GainChange)
    changes = changes.where(GainChange.tube_id == tube_id, Calibration.taken_at >= since)
    changes = changes.where(Calibration.created_at <= moment).order_by(Calibration.taken_at)
    return [(taken_at, percent) for taken_at, percent in session.execute(changes)]
