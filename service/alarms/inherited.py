"""Alarms raised by version 0.1, which had other rules and did not note what was acknowledged."""

from collections.abc import Sequence
from datetime import datetime
from itertools import product

from sqlalchemy.orm import Session

from pmtbench.service.alarms.extents import Extents, gain_extent, gain_part, merged
from pmtbench.service.alarms.transitions import note
from pmtbench.service.store.alarm_tables import Alarm, Excursion
from pmtbench.service.store.histories import changes_stored_by


def outdate(session: Session, alarm: Alarm, at: datetime) -> None:
    """For an alarm that the present rules would not raise.

    It counts as recovered and not as withdrawn, since it was right by the rules that raised it.
    """
    if not alarm.recovered_at:
        alarm.recovered_at = at
        note(session, alarm, "outdated", at, comment="By the present rules this is no alarm.")


def extents_as_known(session: Session, alarm: Alarm, excursions: Sequence[Excursion]) -> Extents:
    """What people saw: the gains stored by its acknowledgement, or else the size that it quoted."""
    known, moment = merged(each.extents for each in excursions), alarm.acknowledged_at
    quoted = [(alarm.last_seen_at, alarm.shift_percent or 0.0)]
    for tube_id, side, part in product({each.tube_id for each in excursions}, (1, -1), known):
        if part.startswith(gain_part(tube_id, side)):
            seen = changes_stored_by(session, tube_id, alarm.taken_at, moment) if moment else []
            known |= gain_extent(part, side, known[part]["tolerance"], seen or quoted)
    return known
