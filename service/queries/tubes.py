"""Tubes with their latest gain and state."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import false, select
from sqlalchemy.orm import Session

from pmtbench.service.alarms.queries import baseline_periods, current_baselines, events_of
from pmtbench.service.queries.gain_curve import has_gain_curve
from pmtbench.service.queries.gains import (
    NEWEST_FIRST,
    OPERATING,
    SCAN_GAINS,
    gain_of,
    is_comparable,
)
from pmtbench.service.queries.paging import FIRST_PAGE, Paging, fetch_page
from pmtbench.service.schemas import tubes as wire
from pmtbench.service.schemas.base import Page
from pmtbench.service.schemas.gains import Gain as WireGain
from pmtbench.service.store.alarm_tables import Alarm, AlarmKind, Baseline, Excursion, Severity
from pmtbench.service.store.tables import Calibration, Gain, Tube
from pmtbench.service.store.tubes import find_tube

# The severity of each open alarm of a tube; None for one that has recovered.
_Severities = list[str | None]


def list_tubes(
    session: Session, paging: Paging = FIRST_PAGE, *, search: str | None = None
) -> Page[wire.Tube]:
    """By serial."""
    query = select(Tube)
    if search:
        # No serial has a control character, and PostgreSQL refuses to look for a NUL.
        found = Tube.serial.icontains(search, autoescape=True) if search.isprintable() else false()
        query = query.where(found)
    rows, cursor = fetch_page(session, query, (Tube.serial,), paging)
    return Page[wire.Tube](items=describe_tubes(session, [row.Tube for row in rows]), next=cursor)


def get_tube(session: Session, serial: str) -> wire.TubeDetail:
    [tube] = describe_tubes(session, [find_tube(session, serial)])
    return wire.TubeDetail.of(tube, has_gain_curve=has_gain_curve(session, serial))


def list_baselines(session: Session, serial: str) -> list[wire.Baseline]:
    return [wire.Baseline.of(x) for x in baseline_periods(session, find_tube(session, serial).id)]


def list_events(session: Session, serial: str) -> list[wire.Event]:
    return [wire.Event.of(event) for event in events_of(session, find_tube(session, serial).id)]


def describe_tubes(session: Session, tubes: Sequence[Tube]) -> list[wire.Tube]:
    """With the same few queries for any number of tubes."""
    ids = [tube.id for tube in tubes]
    gains, baselines = _latest_gains(session, ids), current_baselines(session, ids)
    alarms = _open_alarms(session, ids)
    return [_describe(x, gains.get(x.id), baselines.get(x.id), alarms[x.id]) for x in tubes]


def _describe(
    tube: Tube, gain: WireGain | None, baseline: Baseline | None, alarms: _Severities
) -> wire.Tube:
    change = None
    if gain and gain.gain and baseline and is_comparable(gain, baseline.hv, baseline.unit):
        change = 100 * (gain.gain / baseline.gain - 1)
    worst = next((x.value for x in (Severity.CRITICAL, Severity.WARNING) if x in alarms), None)
    return wire.Tube.of(
        tube,
        state=worst or ("ok" if gain else "no_data"),
        latest_gain=gain,
        baseline=baseline and wire.Baseline.of(baseline),
        change_percent=change,
        open_alarms=len(alarms),
    )


def _latest_gains(session: Session, tube_ids: Sequence[int]) -> dict[int, WireGain]:
    latest = select(Gain.calibration_id).join(Calibration)
    latest = latest.where(Gain.tube_id == Tube.id, Gain.tag == Tube.tag, OPERATING)
    of_tubes = select(latest.order_by(*NEWEST_FIRST).limit(1).correlate(Tube).scalar_subquery())
    found = of_tubes.where(Tube.id.in_(tube_ids))
    gains = SCAN_GAINS.add_columns(Gain.tube_id).where(Gain.calibration_id.in_(found))
    return {row.tube_id: gain_of(row) for row in session.execute(gains)}


def _open_alarms(session: Session, tube_ids: Sequence[int]) -> dict[int | None, _Severities]:
    """A tube that has moved with its whole bench has moved, though the alarm is the bench's."""
    own = select(Alarm.tube_id, Alarm.severity, Alarm.recovered_at).where(
        Alarm.tube_id.in_(tube_ids), Alarm.closed_at.is_(None)
    )
    shared = select(Excursion.tube_id, Excursion.severity, Excursion.recovered_at).where(
        Excursion.tube_id.in_(tube_ids),
        Excursion.kind == AlarmKind.BENCH_CHANGE,
        Excursion.recovered_at.is_(None),
    )
    alarms: dict[int | None, _Severities] = defaultdict(list)
    for tube_id, severity, recovered_at in session.execute(own.union_all(shared)):
        alarms[tube_id].append(None if recovered_at else severity)
    return alarms
