"""The statements behind a calibration. They are built once, since an import runs thousands."""

import json
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import LargeBinary, Text, cast, delete, insert, select, type_coerce
from sqlalchemy.orm import Session

from pmtbench.calib.result import FitResult
from pmtbench.calib.spectrum import Spectrum
from pmtbench.service.store.columns import UNREADABLE, unpack_floats
from pmtbench.service.store.id_lists import among_ids
from pmtbench.service.store.prepared import given
from pmtbench.service.store.tables import Calibration, Gain, Run, Scan, Tag


class StoredRun(NamedTuple):
    id: int
    kind: str
    step: int | None
    taken_at: datetime
    hv: float | None
    led_voltage: float | None
    temperature_c: float | None
    load_ohms: float
    amplifier_gain: float
    unit: str
    zero: float | None


class StoredFit(NamedTuple):
    result: FitResult
    options: dict[str, Any]


class TagAndScan(NamedTuple):
    """How a tag analyses, and the kind of the scan."""

    cost: str
    method: str
    zero: float | None
    scan_kind: str


_TAG_AND_SCAN = select(
    Tag.cost, Tag.method, Tag.zero, select(Scan.kind).where(given(Scan.id)).scalar_subquery()
).where(given(Tag.name))
_OF_PART = given(Run.scan_id, Run.tube_id)
_RUNS = select(*(getattr(Run, name) for name in StoredRun._fields)).where(_OF_PART)
_RUNS = _RUNS.order_by(Run.taken_at, Run.id)
_RUN_AND_BLANKS = _RUNS.where(given(Run.id) | (Run.kind == "pedestal"))
# Undecoded, so that one damaged row does not spoil the reading of the others.
_HISTOGRAMS = select(
    *(Run.id, Run.unit, Run.underflow, Run.overflow),
    *(type_coerce(column, LargeBinary) for column in (Run.edges, Run.counts)),
).where(among_ids(Run.id))
_FITS = select(
    Calibration.run_id, cast(Calibration.result, Text), cast(Calibration.options, Text)
).where(among_ids(Calibration.run_id), given(Calibration.tag))
_LED_RUNS = (
    select(Run.id, Calibration.id.is_not(None))
    .outerjoin(Calibration, (Calibration.run_id == Run.id) & given(Calibration.tag))
    .where(_OF_PART, Run.kind == "led")
)
_ADD_CALIBRATION, _ADD_GAIN = insert(Calibration).returning(Calibration.id), insert(Gain)
_DROP_GAINS = delete(Gain).where(given(Gain.scan_id, Gain.tube_id, Gain.tag))


def tag_and_scan(session: Session, tag: str, scan_id: int) -> TagAndScan:
    found = session.connection().execute(_TAG_AND_SCAN, {"name": tag, "id": scan_id})
    return TagAndScan._make(found.one())


def runs_of(session: Session, tube_id: int, scan_id: int, run_id: int | None) -> list[StoredRun]:
    """Oldest first. Given `run_id`, only that one and the pedestal runs."""
    keys = {"tube_id": tube_id, "scan_id": scan_id, "id": run_id}
    rows = session.connection().execute(_RUNS if run_id is None else _RUN_AND_BLANKS, keys)
    return [StoredRun._make(row) for row in rows]


def readable_spectra(session: Session, run_ids: Collection[int]) -> dict[int, Spectrum]:
    spectra = {}
    rows = session.connection().execute(_HISTOGRAMS, {"ids": list(run_ids)})
    for run_id, unit, under, over, *packed in rows:
        with suppress(*UNREADABLE):
            edges, counts = map(unpack_floats, packed)
            spectra[run_id] = Spectrum(edges, counts, unit=unit, underflow=under, overflow=over)
    return spectra


def readable_fits(session: Session, tag: str, run_ids: Collection[int]) -> dict[int, StoredFit]:
    fits: dict[Any, StoredFit] = {}
    rows = session.connection().execute(_FITS, {"ids": list(run_ids), "tag": tag})
    for run_id, result, options in rows:
        with suppress(*UNREADABLE):
            fits[run_id] = StoredFit(FitResult.from_dict(json.loads(result)), json.loads(options))
    return fits


def led_runs_calibrated(session: Session, keys: Mapping[str, object]) -> dict[int, bool]:
    """By id, whether each LED run of `tube_id` in `scan_id` has a calibration under `tag`."""
    return dict(session.connection().execute(_LED_RUNS, keys).all())


def add_calibration(session: Session, values: Mapping[str, object]) -> int:
    return session.connection().scalars(_ADD_CALIBRATION, values).one()


def replace_gains(
    session: Session,
    keys: Mapping[str, object],
    calibrations: Sequence[Mapping[str, object]],
    *,
    monitored: bool,
) -> None:
    """Adds the calibrations, and lets them stand for `tube_id` in `scan_id` under `tag`."""
    connection = session.connection()
    connection.execute(_DROP_GAINS, keys)
    for values in calibrations:
        gain = {"calibration_id": add_calibration(session, values), "taken_at": values["taken_at"]}
        connection.execute(_ADD_GAIN, {**keys, **gain, "monitored": monitored})
