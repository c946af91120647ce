"""Storing measured quantities, and finding those that count."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from typing import NamedTuple, Self

from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.calib.gain_curve import same_voltage
from pmtbench.calib.pulses.results import QuantityEstimate
from pmtbench.calib.result import OK
from pmtbench.service.quantities import QUANTITIES
from pmtbench.service.store.gains import not_void
from pmtbench.service.store.measurement_tables import Measurement
from pmtbench.service.store.tables import Tube

# Not voided, and of a known quantity. One that has been removed from the code stays stored.
IS_SHOWN = not_void(Measurement) & Measurement.quantity.in_(QUANTITIES)


class WatchedValue(NamedTuple):
    scan_id: int
    taken_at: datetime
    value: float
    error: float


@dataclass(frozen=True, kw_only=True)
class WatchedSeries:
    """Good values of one tube that can be compared with each other, oldest first."""

    tube_id: int
    name: str
    label: str  # As in a sentence: "dark rate".
    unit: str
    limit_percent: float
    rises_only: bool
    advice: str
    readings: Sequence[WatchedValue]


class NewMeasurement(BaseModel):
    serial: str
    quantity: str
    taken_at: datetime
    hv: float | None
    status: str = OK
    value: float | None
    error: float | None
    reasons: list[str] = []
    details: dict[str, float | list[float]] = {}

    @classmethod
    def of(
        cls,
        estimate: QuantityEstimate,
        serial: str,
        quantity: str,
        taken_at: datetime,
        hv: float | None,
    ) -> Self:
        return cls(serial=serial, quantity=quantity, taken_at=taken_at, hv=hv, **vars(estimate))


def add_measurement(session: Session, tube: Tube, scan_id: int, new: NewMeasurement) -> None:
    """The caller holds the tube's lock."""
    columns = new.model_dump(exclude={"serial"})
    session.add(
        Measurement(
            tube_id=tube.id, scan_id=scan_id, software_version=version("pmtbench"), **columns
        )
    )
    tube.review_due = True


def watched_series(session: Session, tube_ids: Collection[int]) -> Iterator[WatchedSeries]:
    """The good values of each tube and quantity, parted by high voltage."""
    row = Measurement
    good = select(
        row.tube_id, row.quantity, row.hv, row.scan_id, row.taken_at, row.value, row.error
    )
    good = good.where(row.tube_id.in_(tube_ids), row.status == OK, IS_SHOWN)
    series: dict[tuple[int, str], dict[float | None, list[WatchedValue]]] = defaultdict(dict)
    for tube_id, name, hv, *reading in session.execute(good.order_by(row.taken_at, row.scan_id)):
        by_voltage = series[tube_id, name]
        like = next((known for known in by_voltage if same_voltage(known, hv)), hv)
        by_voltage.setdefault(like, []).append(WatchedValue._make(reading))
    for (tube_id, name), by_voltage in series.items():
        quantity = QUANTITIES[name]
        for readings in by_voltage.values():
            yield WatchedSeries(
                tube_id=tube_id,
                name=name,
                label=quantity.label[0].lower() + quantity.label[1:],
                unit=quantity.unit,
                limit_percent=quantity.alarm_percent,
                rises_only=quantity.rises_only,
                advice=quantity.advice,
                readings=readings,
            )


def latest_measurements(
    session: Session,
    tube_ids: Collection[int],
    quantities: Iterable[str] = QUANTITIES,
    statuses: Collection[str] = (OK,),
) -> Sequence[Measurement]:
    """For each tube and quantity, the newest with one of these statuses."""
    found: list[Measurement] = []
    for quantity in quantities:
        newest = (
            select(Measurement.id)
            .where(Measurement.tube_id == Tube.id, Measurement.quantity == quantity)
            .where(Measurement.status.in_(statuses), not_void(Measurement))
            .order_by(Measurement.taken_at.desc(), Measurement.id.desc())
            .limit(1)
        )
        ids = select(newest.correlate(Tube).scalar_subquery()).where(Tube.id.in_(tube_ids))
        found += session.scalars(select(Measurement).where(Measurement.id.in_(ids)))
    return found
