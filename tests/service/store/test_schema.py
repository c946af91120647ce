import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import func, inspect, select, text
from sqlalchemy.exc import DBAPIError

from pmtbench.calib.errors import InputError, PmtbenchError
from pmtbench.service.store.alarm_tables import Alarm
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.measurement_tables import Measurement
from pmtbench.service.store.schema import current_revision, migrate, open_database
from pmtbench.service.store.tables import Calibration, Job, Run
from tests.postgres import free_port
from tests.service.store.test_jobs import upload

_AT = "'2026-01-01 00:00:00'"
_FIT = f"{_AT}, 'ok', 'nVs', {_AT}, '0', '{{}}', '{{}}'"
FIRST_SCHEMA_ROWS = [
    "INSERT INTO tubes (id, serial, tag, review_due) VALUES (1, 'A', 'original', false)",
    "INSERT INTO scans (id, source, kind, state, due_at, steps_total, steps_done) "
    f"VALUES (1, 'upload', 'gain', 'done', {_AT}, 0, 0)",
    f"INSERT INTO runs VALUES (1, 1, 1, NULL, 'led', {_AT}, 1500, 2.5, 50, 10, 'nVs', 1, 0, 0, "
    "'digest', '{}', '', '')",
    "INSERT INTO calibrations (id, run_id, gain, tag, tube_id, scan_id, taken_at, status, unit, "
    "created_at, software_version, options, result) "
    f"VALUES (1, 1, 0.1, 'original', 1, 1, {_FIT}), (2, NULL, 0.2, 'original', 1, 1, {_FIT})",
]


def count(database, table):
    with database.read() as session:
        return session.scalar(select(func.count()).select_from(table))


def test_the_migrations_build_the_tables_that_the_code_describes(database):
    with database.read() as session:
        context = MigrationContext.configure(session.connection())
        assert compare_metadata(context, Measurement.metadata) == []


@pytest.mark.long
def test_processes_that_start_together_create_the_schema_once(database_url):
    arguments = ["-m", "pmtbench.service", "db", "upgrade", "--db", database_url]
    starters = [subprocess.Popen([sys.executable, *arguments]) for _ in range(2)]
    assert [starter.wait() for starter in starters] == [0, 0]
    open_database(database_url).close()


def test_a_filled_database_is_upgraded_whole_and_sqlite_backed_up_first(
    database_url, cli, tmp_path
):
    with Database(database_url) as database:
        migrate(database, "0001")
        with database.write() as session:
            for statement in FIRST_SCHEMA_ROWS:
                session.execute(text(statement))
        with pytest.raises(PmtbenchError, match="run `pmtbench db upgrade`"):
            open_database(database_url, create=True)
    assert cli("db", "upgrade", "--db", database_url).returncode == 0
    with open_database(database_url) as database:
        assert [count(database, table) for table in (Run, Job, Alarm)] == [1, 0, 0]
        with database.read() as session:
            fits = select(Calibration.gain, Calibration.amplifier_gain, Calibration.led_voltage)
            assert session.execute(fits.order_by(Calibration.id)).all() == [
                (0.1, 10, 2.5),
                (0.2, 10, None),
            ]
        backups = list(tmp_path.glob("pmtbench-*.db"))
        assert len(backups) == database.is_sqlite
    for backup in backups:
        with Database(str(backup)) as before:
            assert (current_revision(before), count(before, Run)) == ("0001", 1)
    assert "up to date" in cli("db", "upgrade", "--db", database_url).stdout


def test_a_database_from_a_newer_version_is_refused_untouched(database, database_url, cli):
    with database.write() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    before = Path(database.name).read_bytes() if database.is_sqlite else None
    for arguments in (["db", "upgrade"], ["worker"], ["history", "A"]):
        result = cli(*arguments, "--db", database_url)
        assert result.returncode == 1
        assert "written by a newer pmtbench" in result.stderr
    assert before is None or Path(database.name).read_bytes() == before


def test_another_program_s_database_is_left_alone(database_url):
    with Database(database_url) as database:
        with database.write() as session:
            session.execute(text("CREATE TABLE recipes (name text)"))
        with pytest.raises(InputError, match="another program's tables"):
            open_database(database_url, create=True)
        assert inspect(database.engine).get_table_names() == ["recipes"]


def test_reading_never_creates_a_database(tmp_path):
    with pytest.raises(InputError, match="holds no pmtbench data"):
        open_database(str(tmp_path / "typo.db"))
    assert not list(tmp_path.iterdir())


def test_an_outage_is_named_without_the_password():
    with pytest.raises(StoreUnavailableError, match="is unavailable") as caught:
        open_database(f"postgresql://lab:hunter2@127.0.0.1:{free_port()}/gains")
    assert "hunter2" not in str(caught.value)


def test_a_backup_taken_during_writes_is_consistent(sqlite_database, sqlite_url, cli, tmp_path):
    upload(sqlite_database)
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(lambda: [upload(sqlite_database, day=day) for day in range(1, 60)])
        assert cli("db", "backup", tmp_path / "copy.db", "--db", sqlite_url).returncode == 0
        writing.result()
    with open_database(str(tmp_path / "copy.db")) as copy:
        assert count(copy, Job) == 2 * count(copy, Run) > 0
    again = cli("db", "backup", tmp_path / "copy.db", "--db", sqlite_url)
    assert (again.returncode, "exists" in again.stderr) == (2, True)


def test_a_fault_in_our_own_sql_is_no_outage(database):
    for statement in ("SELECT nonsense FROM runs", "SELECT * FROM nonsense", "SELEC 1"):
        with pytest.raises(DBAPIError), database.read() as session:
            session.execute(text(statement))


def test_a_database_that_has_lost_its_tables_is_unavailable(database):
    with database.write() as session:
        session.execute(text("DROP TABLE jobs"))
    with pytest.raises(StoreUnavailableError, match="removed or emptied"):
        count(database, Job)


def test_a_damaged_database_says_so(sqlite_database, cli):
    upload(sqlite_database)
    path = Path(sqlite_database.name)
    content = path.read_bytes()
    path.write_bytes(content[:4096] + b"x" * (len(content) - 4096))
    done = cli("history", "A", "--db", path)
    assert (done.returncode, "is damaged" in done.stderr) == (1, True)
    assert "db restore" in done.stderr
