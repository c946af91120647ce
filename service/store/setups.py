"""Instrument settings, stored once: a run keeps only where it differs from a `Setup`."""

from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.service.store.prepared import given
from pmtbench.service.store.tables import Run, Setup

# From run to run the light and the axis change: about a tenth of the settings.
_MOST_CHANGED_SHARE = 0.25
_LAST_USED = select(Setup).join(Run).where(given(Run.tube_id)).order_by(Run.taken_at.desc())


def split_settings(
    session: Session, tube_id: int, settings: dict[str, Any]
) -> tuple[int | None, dict[str, Any]]:
    """The setup to refer to, and the rest. Plain values and identities stay, for SQL to find."""
    instruments = {name: values for name, values in settings.items() if isinstance(values, dict)}
    if not instruments:
        return None, settings
    setup = session.scalar(_LAST_USED.limit(1), {"tube_id": tube_id})
    if setup is None or not _is_near(instruments, setup.settings):
        setup = Setup(settings=instruments)
        session.add(setup)
        session.flush()
    own = {name: _own(values, setup.settings[name]) for name, values in instruments.items()}
    return setup.id, settings | own


def _is_near(instruments: dict[str, Any], shared: dict[str, Any]) -> bool:
    if _names(instruments) != _names(shared):
        return False
    changed = sum(len(_own(values, shared[name])) for name, values in instruments.items())
    return changed <= _MOST_CHANGED_SHARE * len(_names(instruments)) + len(instruments)


def _names(instruments: dict[str, Any]) -> set[tuple[str, str | None]]:
    return {(name, key) for name, values in instruments.items() for key in (None, *values)}


def _own(values: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    # Compared as text, since Python takes True for 1.
    return {
        key: value
        for key, value in values.items()
        if key == "identity" or repr(value) != repr(shared[key])
    }
