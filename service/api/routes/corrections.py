"""Voiding and moving scans, and retiring tubes."""

from collections.abc import Iterable

from fastapi import APIRouter

from pmtbench.service.api.errors import problems
from pmtbench.service.api.parameters import Id, Parts, SerialInPath, Service
from pmtbench.service.queries.corrections import correction_of, corrections_of_tube
from pmtbench.service.schemas.base import Page
from pmtbench.service.schemas.corrections import Correction, Move, Reasoned, Voiding
from pmtbench.service.store import corrections as store
from pmtbench.service.store import tables

router = APIRouter(tags=["corrections"], responses=problems(404))

_REFUSALS = problems(400, 409, 413)


@router.post("/scans/{id}/void", responses=_REFUSALS)
def void_scan(service: Service, id: Id, by: Voiding) -> Page[Correction]:
    """Take a scan out of history, alarms and certificates. Its runs and fits are kept."""
    with service.database.write() as session:
        return _done(store.void_scan(session, id, by.tube, _signature(service, by)))


@router.post("/scans/{id}/unvoid", responses=_REFUSALS)
def unvoid_scan(service: Service, id: Id, by: Voiding) -> Page[Correction]:
    """Let a voided scan count again."""
    with service.database.write() as session:
        return _done(store.unvoid_scan(session, id, by.tube, _signature(service, by)))


@router.post("/scans/{id}/move", responses=_REFUSALS)
def move_scan(service: Service, id: Id, by: Move) -> Page[Correction]:
    """Give a scan that was taken under the wrong serial to the right tube."""
    signature = _signature(service, by)
    with service.database.write() as session:
        return _done(store.move_scan_to_tube(session, id, by.tube, by.to, signature, swap=by.swap))


@router.post("/tubes/{serial}/retire", responses=_REFUSALS)
def retire_tube(service: Service, serial: SerialInPath, by: Reasoned) -> Page[Correction]:
    """Stop watching a tube. Its history stays."""
    with service.database.write() as session:
        return _done([store.retire_tube(session, serial, _signature(service, by))])


@router.post("/tubes/{serial}/unretire", responses=_REFUSALS)
def unretire_tube(service: Service, serial: SerialInPath, by: Reasoned) -> Page[Correction]:
    """Watch a retired tube again."""
    with service.database.write() as session:
        return _done([store.unretire_tube(session, serial, _signature(service, by))])


@router.get("/tubes/{serial}/corrections")
def list_corrections(service: Service, serial: SerialInPath) -> Page[Correction]:
    """Who voided or moved which of the tube's scans, or retired it, and why. Oldest first."""
    with service.database.read() as session:
        return Page[Correction](items=corrections_of_tube(session, serial), next=None)


def _signature(service: Parts, by: Reasoned) -> store.Signature:
    return store.Signature(by.name, by.reason, service.clock.now())


def _done(corrections: Iterable[tables.Correction]) -> Page[Correction]:
    return Page[Correction](items=[correction_of(each) for each in corrections], next=None)
