"""Benches: who holds each, and which tubes are on it."""

from collections.abc import Collection

from sqlalchemy import update
from sqlalchemy.orm import Session

from pmtbench.service.store.database import database_now, upsert
from pmtbench.service.store.tables import Bench, Tube


def ensure_bench(session: Session, name: str) -> Bench:
    """The bench, created if new and locked."""
    session.execute(upsert(session, Bench).values(name=name).on_conflict_do_nothing())
    return session.get_one(Bench, name, with_for_update={"key_share": True})


def release_bench(session: Session, name: str, holder: str) -> None:
    ours = update(Bench).filter_by(name=name, holder=holder)
    session.execute(ours.values(holder=None, lock_identity=None, lease_until=None))


def live_holder(session: Session, name: str) -> str | None:
    """The process that holds the bench, unless its lease has run out."""
    bench = session.get(Bench, name)
    is_live = bench and bench.lease_until and bench.lease_until > database_now(session)
    return bench.holder if bench and is_live else None


def take_other_tubes_off(session: Session, bench: str, serials: Collection[str]) -> None:
    """Leaves only these serials on the bench."""
    others = update(Tube).where(Tube.bench == bench, Tube.serial.not_in(serials))
    session.execute(others.values(bench=None, review_due=True))
