import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import func, inspect, select, text

from pmtbench.calib.errors import InputError, PmtbenchError
from pmtbench.service.store.alarm_tables import Alarm
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.measurement_tables import Measurement
from pmtbench.service.store.schema import current_revision, migrate, open_database
from pmtbench.service.store.tables import Job, Run
from tests.postgres import free_port
from tests.service.store.test_jobs import upload


def count(database, table):
    with database.read() as session:
        return session.scalar(select(func.count()).select_from(table))


def test_the_migrations_build_the_tables_that_the_code_describes(database):
    with database.read() as session:
        context = MigrationContext.configure(session.connection())
        assert compare_metadata(context, Measurement.metadata) == []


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
        upload(database)
        with pytest.raises(PmtbenchError, match="run `pmtbench db upgrade`"):
            open_database(database_url, create=True)
    assert cli("db", "upgrade", "--db", database_url).returncode == 0
    with open_database(database_url) as database:
        assert [count(database, table) for table in (Run, Job, Alarm)] == [1, 2, 0]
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


@pytest.mark.skipif(not shutil.which("pg_restore"), reason="PostgreSQL's client tools are missing")
def test_a_postgres_backup_restores(postgres_url, cli, tmp_path):
    with open_database(postgres_url, create=True) as database:
        upload(database)
        assert cli("db", "backup", tmp_path / "a.dump", "--db", postgres_url).returncode == 0
        upload(database, day=1)
        subprocess.run(
            ["pg_restore", "--clean", "-d", postgres_url, tmp_path / "a.dump"], check=True
        )
        assert count(database, Run) == 1
