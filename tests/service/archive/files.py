"""Writes archives of toy spectra, and reads back what became of them."""

import zlib
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from sqlalchemy import func, select

from pmtbench.calib.toys import R1408
from pmtbench.service.store.tables import Calibration, Gain, Tube
from tests.calib.readers.samples import lecroy_text, rows

EVENING = datetime(2019, 3, 4, 20, tzinfo=UTC)
TUBE = replace(R1408, bins=500)


def after(**duration):
    return EVENING + timedelta(**duration)


def write(path, mu=1.0, at=EVENING, *, tube=TUBE, scale=1.0, events=60_000):
    """A LeCroy export or, with no time, a plain table in nVs. The path's end is the seed."""
    seed = zlib.crc32("/".join(path.parts[path.parts.index("archive") :]).encode())
    tube = replace(tube, response=tube.response.scaled(scale))
    spectrum = tube.spectrum(mu, events if mu else 10_000, seed=seed)
    if at is None:
        text = "charge_nVs,counts\n" + rows("{:.6f},{:.0f}", spectrum.centres, spectrum.counts)
    else:
        text = lecroy_text(-1e-9 * spectrum.centres[::-1], spectrum.counts[::-1])
        text = text.replace("17-Jan-2022 23:20:52", f"{at:%d-%b-%Y %H:%M:%S}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode())
    return path


def write_series(folder, mus, start=EVENING, **options):
    """Numbered as a scope does it, ten minutes apart. A mu of 0 is a pedestal."""
    for number, mu in enumerate(mus):
        at = start + timedelta(minutes=10 * number)
        write(folder / f"F1Title{number:05}.txt", mu, at, **options)


def write_nights(folder, scales, **options):
    for night, scale in enumerate(scales):
        write(folder / f"night{night}.txt", at=after(days=night), scale=scale, **options)


def count(database, table, **values):
    with database.read() as session:
        return session.scalar(select(func.count()).select_from(table).filter_by(**values))


def everything(database, table, **values):
    with database.read() as session:
        query = select(table).filter_by(**values).order_by(*table.__table__.primary_key)
        return session.scalars(query).all()


def results(database, tag):
    """Every calibration under the tag in full, in an order that does not depend on ids."""
    columns = Tube.serial, Calibration.taken_at, Calibration.hv, Calibration.run_id.is_(None)
    query = select(*columns, Gain.monitored, Calibration.result, Calibration.occupancy)
    query = query.select_from(Calibration).join(Tube)
    query = query.outerjoin(Gain, Gain.calibration_id == Calibration.id)
    with database.read() as session:
        return session.execute(query.where(Calibration.tag == tag).order_by(*columns)).all()


def interrupt_after(monkeypatch, module, name, calls):
    """Ctrl-C on the next call after so many."""
    real, left = getattr(module, name), iter(range(calls))

    def interrupted(*arguments):
        if next(left, None) is None:
            monkeypatch.setattr(module, name, real)
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(module, name, interrupted)
