"""The history of measured quantities, and the pulses of a scan."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.service.quantities import QUANTITIES
from pmtbench.service.queries.paging import ALL_TIME, Paging, Period, fetch_page, read_in_batches
from pmtbench.service.queries.spreadsheet import csv_text
from pmtbench.service.schemas import measurements as wire
from pmtbench.service.schemas.base import Page
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import NotFoundError
from pmtbench.service.store.measurement_tables import Measurement
from pmtbench.service.store.measurements import IS_SHOWN, latest_measurements
from pmtbench.service.store.scans import find_scan
from pmtbench.service.store.tables import Run, Tube
from pmtbench.service.store.tubes import find_tube

_BATCH = 1000  # Fewer than of gains, since a row can hold a histogram.
_CSV_FIELDS = [name for name in wire.Measurement.model_fields if name != "details"]
_CSV_DETAILS = ("threshold_pe", "threshold_mv", "hold_off_ns", "live_time_s")


@dataclass(frozen=True)
class Selection:
    """Which measurements are wanted. None stands for all."""

    serial: str | None = None
    quantity: str | None = None
    scan_id: int | None = None
    period: Period = ALL_TIME


def list_measurements(
    session: Session, wanted: Selection, paging: Paging
) -> Page[wire.Measurement]:
    """Oldest first, of every status."""
    query = select(Measurement, Tube.serial).join(Tube)
    query = query.where(IS_SHOWN, *wanted.period.holds(Measurement.taken_at))
    if wanted.serial is not None:
        query = query.where(Measurement.tube_id == find_tube(session, wanted.serial).id)
    if wanted.scan_id is not None:
        query = query.where(Measurement.scan_id == find_scan(session, wanted.scan_id).id)
    if wanted.quantity is not None:
        if wanted.quantity not in QUANTITIES:
            known = ", ".join(QUANTITIES)
            raise NotFoundError(f"no quantity {wanted.quantity!r}; there are {known}")
        query = query.where(Measurement.quantity == wanted.quantity)
    rows, cursor = fetch_page(session, query, (Measurement.taken_at, Measurement.id), paging)
    items = [_describe(row.Measurement, row.serial) for row in rows]
    return Page[wire.Measurement](items=items, next=cursor)


def all_measurements(
    database: Database, wanted: Selection, cursor: str | None = None
) -> Iterator[wire.Measurement]:
    return read_in_batches(
        database, lambda session, page: list_measurements(session, wanted, page), _BATCH, cursor
    )


def latest_of(session: Session, tubes: Sequence[Tube]) -> list[wire.Measurement]:
    """The last good value of each quantity that these tubes have."""
    serials = {tube.id: tube.serial for tube in tubes}
    return [_describe(row, serials[row.tube_id]) for row in latest_measurements(session, serials)]


def measurements_csv(measurements: Iterable[wire.Measurement]) -> Iterator[str]:
    rows = (
        [
            *each.model_dump(mode="json", exclude={"details"}).values(),
            *map(each.details.get, _CSV_DETAILS),
        ]
        for each in measurements
    )
    return csv_text([*_CSV_FIELDS, *_CSV_DETAILS], rows)


def pulse_summaries(session: Session, scan_id: int) -> list[wire.PulseSummary]:
    """For each tube and voltage the dimmest LED run, in which single photoelectrons show best."""
    runs = (
        select(Run)
        .where(Run.scan_id == find_scan(session, scan_id).id, Run.kind == "led")
        .where(Run.pulse_summary.is_not(None))
        .order_by(Run.led_voltage.desc(), Run.id.desc())
    )
    dimmest = {(run.tube.serial, run.hv or 0): run for run in session.scalars(runs)}
    return [
        wire.PulseSummary.of(run, tube=serial, run_id=run.id, **(run.pulse_summary or {}))
        for (serial, _), run in sorted(dimmest.items())
    ]


def _describe(row: Measurement, serial: str) -> wire.Measurement:
    return wire.Measurement.of(row, tube=serial, unit=QUANTITIES[row.quantity].unit)
