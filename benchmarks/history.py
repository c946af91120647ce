"""How fast the API answers over HTTP with a million gains stored.

python -m benchmarks.history [--tubes 20000] [--db postgresql://...]
"""

import argparse
import logging
import random
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import numpy as np
from sqlalchemy import case, func, insert, literal, select, text
from sqlalchemy.orm import Session

from pmtbench.calib import FitResult, fit
from pmtbench.calib.toys import R1408
from pmtbench.service.alarms.lifecycle import raise_alarm
from pmtbench.service.api.server import serve_http
from pmtbench.service.config import Config
from pmtbench.service.config.server import ServerConfig
from pmtbench.service.queries.overview import MOST_SHOWN
from pmtbench.service.queries.paging import FIRST_PAGE
from pmtbench.service.store.alarm_tables import AlarmKind, Baseline, GainChange, Severity, Standing
from pmtbench.service.store.database import Database
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import FIRST_TAG, Calibration, Gain, Scan, Tube

TARGET_MS = 50
REQUESTS = 300
OPEN_ALARMS = 200
LAST_NIGHT = datetime(2026, 1, 1, 22, tzinfo=UTC)
DAY = timedelta(days=1)


def serial(number: int) -> str:
    return f"PMT-{number:05}"


def insert_from(session: Session, table, **columns) -> None:
    """INSERT ... SELECT, in which plain values stand for themselves."""
    values = [
        value if hasattr(value, "expression") else literal(value, getattr(table, name).type)
        for name, value in columns.items()
    ]
    session.execute(insert(table).from_select(list(columns), select(*values)))


def add_night(session: Session, at: datetime, result: FitResult) -> None:
    """A scan for each tube, as uploads give. One tube's rows end up spread over the whole file."""
    first = session.scalar(select(func.coalesce(func.max(Scan.id), 0)))
    row_id = Tube.id + first
    times = dict.fromkeys(("due_at", "started_at", "finished_at"), at)
    insert_from(session, Scan, id=row_id, source="upload", state="done", **times)
    keys = {"tag": FIRST_TAG, "tube_id": Tube.id, "scan_id": row_id, "taken_at": at}
    copied = ("model", "unit", "gain_error", "gain_electrons", "mu", "pedestal", "pedestal_width")
    insert_from(
        session,
        Calibration,
        id=row_id,
        hv=1500.0,
        status=case((row_id % 97 == 0, "suspect"), else_="ok"),
        gain=result.gain * (0.995 + row_id % 101 * literal(1e-4)),
        created_at=at,
        software_version="benchmark",
        options={},
        result=result.to_dict(),
        **keys,
        **{name: getattr(result, name) for name in copied},
    )
    insert_from(session, Gain, calibration_id=row_id, monitored=True, **keys)
    change = {"change_percent": 0.1, "change_error_percent": 0.2}
    insert_from(session, GainChange, calibration_id=row_id, tube_id=Tube.id, **change)


def fill(database: Database, tubes: int, nights: int) -> None:
    result = fit(R1408.spectrum(1.0, seed=1), "polya")
    with database.write() as session:
        if session.scalar(select(Tube.id).limit(1)):
            sys.exit(f"{database.name} holds data; give an empty database")
        session.execute(insert(Tube), [{"serial": serial(number)} for number in range(tubes)])
        for night in range(nights - 1, -1, -1):
            add_night(session, LAST_NIGHT - night * DAY, result)
        insert_from(
            session,
            Baseline,
            tube_id=Tube.id,
            hv=1500.0,
            unit=result.unit,
            starts_at=LAST_NIGHT - nights * DAY,
            gain=result.gain,
            sigma_percent=0.3,
            points=10,
            frozen=True,
            warning_percent=2.0,
            critical_percent=5.0,
        )
        insert_from(
            session,
            Standing,
            tube_id=Tube.id,
            quantity="gain",
            change_percent=Tube.id % 101 * literal(0.01),
            stale_at=LAST_NIGHT + 30 * DAY,
        )
        for tube_id in range(1, min(tubes, OPEN_ALARMS) + 1):
            kind, severity = AlarmKind.GAIN_STEP, Severity.WARNING
            raise_alarm(session, kind, severity, "The gain rose.", LAST_NIGHT, tube_id=tube_id)
    if not database.is_sqlite:  # As autovacuum would have over the years, and not while we time.
        with database.engine.execution_options(isolation_level="AUTOCOMMIT").connect() as server:
            server.execute(text("VACUUM ANALYZE"))


def latencies_ms(client: httpx.Client, path: Callable[[], str], key: str, size: int) -> list[float]:
    """Of replies that are checked to hold `size` items under `key`. The first one counts too."""
    times = []
    for _ in range(REQUESTS):
        start = time.perf_counter()
        reply = client.get(path())
        times.append(1000 * (time.perf_counter() - start))
        if (found := len(reply.raise_for_status().json()[key])) != size:
            sys.exit(f"{reply.url} gave {found} {key}, not {size}")
    return times


def measure(url: str, tubes: int, nights: int) -> bool:
    choose = random.Random(1).randrange
    since = f"{LAST_NIGHT - 364 * DAY:%Y-%m-%d}"
    year = min(nights, 365)
    cases = {
        f"a year of one tube ({year} gains)": (
            lambda: f"tubes/{serial(choose(tubes))}/gains?since={since}",
            "items",
            year,
        ),
        "overview": (lambda: "overview", "tubes", min(tubes, MOST_SHOWN)),
        "a page of tubes": (lambda: "tubes", "items", min(tubes, FIRST_PAGE.limit)),
        "the same, worst state first": (
            lambda: "tubes?sort=state",
            "items",
            min(tubes, FIRST_PAGE.limit),
        ),
    }
    slowest = 0.0
    with httpx.Client(base_url=f"{url}/api/v1/", trust_env=False, timeout=60) as client:
        for name, arguments in cases.items():
            cpu_before = time.process_time()
            median, p95 = np.percentile(latencies_ms(client, *arguments), [50, 95])
            cpu = 1000 * (time.process_time() - cpu_before) / REQUESTS
            print(
                f"{name:32} median {median:5.1f} ms, p95 {p95:5.1f} ms (target {TARGET_MS}); "
                f"{cpu:.1f} ms of CPU in server and client"
            )
            slowest = max(slowest, p95)
    return slowest <= TARGET_MS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gains", type=int, default=1_000_000)
    parser.add_argument("--tubes", type=int, default=1000)
    parser.add_argument("--db", help="an empty database; by default a temporary SQLite file")
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # The alarms raised here are no news.
    tubes, nights = options.tubes, options.gains // options.tubes
    with (
        tempfile.TemporaryDirectory() as folder,
        open_database(options.db or str(Path(folder) / "history.db"), create=True) as database,
    ):
        fill(database, tubes, nights)
        kind = database.url.get_backend_name()
        print(f"{tubes * nights:,} gains in {kind}: {tubes:,} tubes, {nights:,} nights")
        with serve_http(database, Config(server=ServerConfig(port=0))) as url:
            met = measure(url, tubes, nights)
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
