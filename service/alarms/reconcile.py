"""Brings the stored alarms into line with the excursions that the history now shows.

Excursions depend on the data alone and not on the order in which it came. Alarms also hold what
people did and were told, so they are matched to excursions by time and revised, never replaced.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy.orm import Session

from pmtbench.service.alarms.extents import has_grown, merged, worst
from pmtbench.service.alarms.inherited import extents_as_known, outdate
from pmtbench.service.alarms.transitions import announce, create, note, rank, renew, withdraw
from pmtbench.service.store.alarm_tables import (
    GAIN_KINDS,
    Alarm,
    AlarmKind,
    AlarmState,
    Excursion,
    Severity,
)
from pmtbench.service.store.alarms import Subject
from pmtbench.service.store.reviews import excursions_of, lock_alarms

# The kinds that reviews derive. Alarms of the others are raised and recovered directly.
_KINDS = (
    *GAIN_KINDS,
    AlarmKind.SHAPE_CHANGE,
    AlarmKind.GAIN_NOT_COMPARABLE,
    AlarmKind.QUANTITY_CHANGE,
    AlarmKind.PEDESTAL_SHIFT,
    AlarmKind.PEDESTAL_NOISE,
    AlarmKind.LIGHT_YIELD,
    AlarmKind.FITS_FAILING,
)


def reconcile(
    session: Session,
    subjects: Collection[str],
    news: Collection[Excursion],
    seen_in_part: Collection[str],
    at: datetime,
) -> None:
    """Only the excursions in `news` can cause a notification.

    A subject is `seen_in_part` while some of its scans lack a locked fit. It keeps an alarm that
    has no excursion, since the cause may lie in those scans.
    """
    excursions: dict[tuple[str, str], list[Excursion]] = defaultdict(list)
    for excursion in excursions_of(session, subjects):
        excursions[excursion.subject, AlarmKind(excursion.kind).topic(excursion.cause)].append(
            excursion
        )
    alarms: dict[tuple[str, str], list[Alarm]] = defaultdict(list)
    for alarm in lock_alarms(session, subjects, _KINDS):
        alarms[alarm.subject, alarm.topic].append(alarm)
    for key in excursions | alarms:
        if excursions[key] or key[0] not in seen_in_part:
            _Reconciler(session, news, at).run(alarms[key], excursions[key])


class _Reconciler:
    """Matches the alarms of one subject and topic to its excursions, both oldest first."""

    def __init__(self, session: Session, news: Collection[Excursion], at: datetime) -> None:
        self._session, self._news, self._at = session, news, at

    def run(self, alarms: Sequence[Alarm], excursions: Sequence[Excursion]) -> None:
        rest = self._not_dealt_with(alarms, excursions)
        alarm = next((each for each in alarms if not each.closed_at), None)
        # An acknowledged alarm stands only for excursions in its own time. Any other open one
        # takes over whichever there are.
        if alarm and not (_overlapping(alarm, rest) if alarm.acknowledged_at else rest):
            (outdate if alarm.inherited else withdraw)(self._session, alarm, self._at)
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
            # Its message may have been cancelled, or taken back, when it was withdrawn.
            (note if alarm.acknowledged_at else renew)(self._session, alarm, "reopened", self._at)
        return alarm

    def _raise(self, excursions: Sequence[Excursion]) -> None:
        subject, facts = Subject.from_key(excursions[0].subject), _facts(excursions)
        if alarm := create(self._session, subject, at=self._at, cause=excursions[0].cause, **facts):
            self._track_recovery(alarm, excursions)
            if self._is_news(excursions):
                announce(self._session, alarm, self._at)

    def _revise(self, alarm: Alarm, excursions: Sequence[Excursion]) -> None:
        facts, latest = _facts(excursions), excursions[-1]
        has_moved_on = facts["last_seen_at"] > alarm.last_seen_at
        is_later = latest.taken_at > alarm.last_seen_at
        is_separate = is_later and latest not in _overlapping(alarm, excursions)
        is_recovery_undone = alarm.recovered_at and not all(x.recovered_at for x in excursions)
        before, severity_before = (alarm.kind, alarm.severity, alarm.taken_at), alarm.severity
        if alarm.inherited:
            if alarm.closed_at:
                return
            if alarm.known_extents is None and (alarm.known_severity or alarm.shelved_until):
                alarm.known_extents = extents_as_known(self._session, alarm, excursions)
            # An alarm of version 0.1 keeps its message until a measurement adds to it.
            alarm.inherited = not (has_moved_on or has_grown(facts["extents"], alarm.known_extents))
        for name in ["extents"] if alarm.inherited else facts:
            setattr(alarm, name, facts[name])
        is_unknown = rank(alarm.severity) > rank(alarm.known_severity)
        action = None
        if is_separate or is_recovery_undone:
            action = "returned"
        elif is_unknown and rank(alarm.severity) > rank(severity_before):
            action = "escalated"
        elif _has_grown(alarm):
            action = "grown"
        if action and not alarm.closed_at:
            renew(self._session, alarm, action, self._at)
        elif before != (alarm.kind, alarm.severity, alarm.taken_at):
            note(self._session, alarm, "revised", self._at, comment=alarm.message)
        self._track_recovery(alarm, excursions)
        must_tell = action or (is_unknown and has_moved_on)
        if must_tell and not alarm.closed_at and self._is_news(excursions):
            announce(self._session, alarm, self._at, action)

    def _track_recovery(self, alarm: Alarm, excursions: Sequence[Excursion]) -> None:
        ends = [each.recovered_at for each in excursions if each.recovered_at]
        if len(ends) == len(excursions):
            had_recovered, alarm.recovered_at = alarm.recovered_at, max(ends)
            if not had_recovered:
                note(self._session, alarm, "recovered", self._at)

    def _is_news(self, excursions: Sequence[Excursion]) -> bool:
        return any(each in self._news for each in excursions)


def _has_grown(alarm: Alarm) -> bool:
    """Whether it has grown enough to notify again.

    A silenced alarm has, after one more tolerance. An active one must be critical and have doubled.
    """
    if not alarm.known_severity or not has_grown(alarm.extents, alarm.known_extents):
        return False
    has_doubled = worst(alarm.extents) >= 2 * worst(alarm.known_extents)
    is_silenced = bool(alarm.acknowledged_at or alarm.shelved_until)
    return is_silenced or (alarm.severity == Severity.CRITICAL and has_doubled)


def _overlapping(alarm: Alarm, excursions: Sequence[Excursion]) -> list[Excursion]:
    """The excursions that overlap the alarm's time, or overlap one that does.

    Such chains arise in a bench's alarm, whose tubes pass their limits on different nights.
    """
    found, end = [], alarm.last_seen_at
    for each in excursions:
        if each.taken_at <= end and each.last_seen_at >= alarm.taken_at:
            found.append(each)
            end = max(end, each.last_seen_at)
    return found


def _facts(excursions: Sequence[Excursion]) -> dict[str, Any]:
    """The columns of the alarm that stands for these excursions.

    It dates from the first. It describes the worst that lasts or, if none does, the latest.
    """
    lasting = [each for each in excursions if not each.recovered_at]
    described = max(lasting, key=lambda each: worst(each.extents), default=excursions[-1])
    return {
        "kind": AlarmKind(described.kind),
        "severity": max((each.severity for each in excursions), key=rank),
        "message": described.message,
        "taken_at": excursions[0].taken_at,
        "last_seen_at": max(each.last_seen_at for each in excursions),
        "began_at": described.began_at,
        "shift_percent": described.shift_percent,
        "extents": merged(each.extents for each in excursions) or None,
    }
