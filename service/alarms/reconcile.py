"""Brings the stored alarms into line with the excursions that the history now shows.

Excursions depend on the data alone and not on the order in which it came. Alarms also hold what
people did and were told, so they are matched to excursions by time and revised, never replaced.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.service.alarms.transitions import announce, create, note, rank, renew, withdraw
from pmtbench.service.store.alarm_tables import Alarm, AlarmKind, AlarmState, Excursion
from pmtbench.service.store.alarms import Subject

_KINDS = (
    AlarmKind.GAIN_STEP,
    AlarmKind.GAIN_DRIFT,
    AlarmKind.BENCH_CHANGE,
    AlarmKind.PEDESTAL_SHIFT,
    AlarmKind.PEDESTAL_NOISE,
    AlarmKind.LIGHT_YIELD,
    AlarmKind.FITS_FAILING,
)


def reconcile(
    session: Session, subjects: Collection[str], news: Collection[Excursion], at: datetime
) -> None:
    """Only the excursions in `news` can cause a notification."""
    excursions: dict[tuple[str, str], list[Excursion]] = defaultdict(list)
    shown = select(Excursion).where(Excursion.subject.in_(subjects))
    for excursion in session.scalars(shown.order_by(Excursion.taken_at, Excursion.tube_id)):
        excursions[excursion.subject, AlarmKind(excursion.kind).topic(excursion.cause)].append(
            excursion
        )
    alarms: dict[tuple[str, str], list[Alarm]] = defaultdict(list)
    stored = select(Alarm).where(Alarm.subject.in_(subjects), Alarm.kind.in_(_KINDS))
    for alarm in session.scalars(stored.order_by(Alarm.id).with_for_update(key_share=True)):
        alarms[alarm.subject, alarm.topic].append(alarm)
    for key in excursions | alarms:
        _Reconciler(session, news, at).run(alarms[key], excursions[key])


class _Reconciler:
    """For one subject and topic."""

    def __init__(self, session: Session, news: Collection[Excursion], at: datetime) -> None:
        self._session, self._news, self._at = session, news, at

    def run(self, alarms: Sequence[Alarm], excursions: Sequence[Excursion]) -> None:
        rest = self._not_dealt_with(alarms, excursions)
        alarm = next((each for each in alarms if not each.closed_at), None)
        # An acknowledgement is of what its author saw, and does not pass to something else.
        if alarm and not (_overlapping(alarm, rest) if alarm.acknowledged_at else rest):
            withdraw(self._session, alarm, self._at)
            alarm = None
        if not rest:
            return
        if alarm := alarm or self._reopen(alarms, rest):
            self._revise(alarm, rest)
        else:
            self._raise(rest)

    def _not_dealt_with(
        self, alarms: Sequence[Alarm], excursions: Sequence[Excursion]
    ) -> Sequence[Excursion]:
        """Closes what was acknowledged and has recovered, and returns the other excursions."""
        for alarm in alarms:
            if not alarm.acknowledged_at or alarm.state == AlarmState.WITHDRAWN:
                continue
            own = _overlapping(alarm, excursions)
            if own and all(each.recovered_at for each in own):
                self._revise(alarm, own)
                if alarm.closed_at:
                    excursions = [each for each in excursions if each not in own]
        return excursions

    def _reopen(self, alarms: Sequence[Alarm], excursions: Sequence[Excursion]) -> Alarm | None:
        alarm = next((each for each in reversed(alarms) if _overlapping(each, excursions)), None)
        if alarm:
            self._session.flush()  # The alarm that was open must be closed first.
            alarm.closed_at = alarm.recovered_at = None
            note(self._session, alarm, "reopened", self._at)
        return alarm

    def _raise(self, excursions: Sequence[Excursion]) -> None:
        subject, facts = Subject.from_key(excursions[0].subject), _facts(excursions)
        if alarm := create(self._session, subject, at=self._at, cause=excursions[0].cause, **facts):
            self._track_recovery(alarm, excursions)
            if self._is_news(excursions):
                announce(self._session, alarm, self._at)

    def _revise(self, alarm: Alarm, excursions: Sequence[Excursion]) -> None:
        seen, before = alarm.last_seen_at, (alarm.kind, alarm.severity, alarm.taken_at)
        latest = excursions[-1]
        has_returned = latest.taken_at > seen and latest not in _overlapping(alarm, excursions)
        severity_before = alarm.severity
        for name, value in _facts(excursions).items():
            setattr(alarm, name, value)
        has_moved_on = alarm.last_seen_at > seen
        is_worse = rank(alarm.severity) > rank(severity_before)
        is_unknown = rank(alarm.severity) > rank(alarm.known_severity)
        action = "returned" if has_returned else "escalated" if is_worse and is_unknown else None
        if action and has_moved_on and not alarm.closed_at:
            renew(self._session, alarm, action, self._at)
        elif before != (alarm.kind, alarm.severity, alarm.taken_at):
            note(self._session, alarm, "revised", self._at, comment=alarm.message)
        self._track_recovery(alarm, excursions)
        must_tell = action or (is_unknown and has_moved_on)
        if must_tell and not alarm.closed_at and self._is_news(excursions):
            announce(self._session, alarm, self._at, action)

    def _track_recovery(self, alarm: Alarm, excursions: Sequence[Excursion]) -> None:
        ends = [each.recovered_at for each in excursions if each.recovered_at]
        had_recovered = alarm.recovered_at is not None
        alarm.recovered_at = max(ends) if len(ends) == len(excursions) else None
        if had_recovered != (alarm.recovered_at is not None):
            note(self._session, alarm, "returned" if had_recovered else "recovered", self._at)

    def _is_news(self, excursions: Sequence[Excursion]) -> bool:
        return any(each in self._news for each in excursions)


def _overlapping(alarm: Alarm, excursions: Sequence[Excursion]) -> list[Excursion]:
    """Those within the alarm's time, or joined to it by others: tubes alarm on different nights."""
    found, end = [], alarm.last_seen_at
    for each in excursions:
        if each.taken_at <= end and each.last_seen_at >= alarm.taken_at:
            found.append(each)
            end = max(end, each.last_seen_at)
    return found


def _facts(excursions: Sequence[Excursion]) -> dict[str, Any]:
    """A latched alarm dates from its first excursion and describes its latest."""
    latest = max(excursions, key=lambda each: (each.recovered_at is None, each.taken_at))
    return {
        "kind": AlarmKind(latest.kind),
        "severity": max((each.severity for each in excursions), key=rank),
        "message": latest.message,
        "taken_at": excursions[0].taken_at,
        "last_seen_at": max(each.last_seen_at for each in excursions),
        "began_at": latest.began_at,
        "shift_percent": latest.shift_percent,
    }
