import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from pmtbench.service.store.database import Database
from pmtbench.service.store.schema import migrate, open_database
from pmtbench.service.store.tables import Run
from tests.service.serving import serving
from tests.service.store.test_jobs import upload
from tests.service.store.test_schema import count

# A tiny cache makes SQLite write changed pages before the commit that never comes.
CRASH_IN_A_TRANSACTION = """
import os, sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.executescript("PRAGMA cache_size = 1; BEGIN; UPDATE runs SET counts = zeroblob(50000)")
os._exit(9)
"""


@pytest.fixture
def backup(database_url, cli, tmp_path):
    """Of one run, after which twenty more are stored."""
    if "postgres" in database_url and not shutil.which("psql"):
        pytest.skip("PostgreSQL's client tools are missing")
    with open_database(database_url, create=True) as database:
        upload(database)
        assert cli("db", "backup", tmp_path / "copy", "--db", database_url).returncode == 0
        for day in range(1, 21):
            upload(database, day)
    return tmp_path / "copy"


def runs_in(url):
    with open_database(str(url)) as database:
        return count(database, Run)


def test_a_restore_waits_for_the_service_and_can_itself_be_undone(
    backup, database_url, cli, monkeypatch
):
    monkeypatch.chdir(backup.parent)
    with open_database(database_url) as database, serving(database):
        refused = cli("db", "restore", backup, "--db", database_url)
    assert (refused.returncode, "is in use" in refused.stderr) == (1, True)
    done = cli("db", "restore", backup, "--db", database_url, "--json")
    assert (done.stderr, runs_in(database_url)) == ("", 1)
    assert cli("db", "restore", json.loads(done.stdout)["former"], "--db", database_url).stdout
    assert runs_in(database_url) == 21


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize("fate", ["kept", "deleted", "overwritten"])
def test_a_journal_left_by_a_crash_does_not_reach_the_restored_file(
    backup, database_url, cli, fate
):
    path = backup.with_name("pmtbench.db")
    subprocess.run([sys.executable, "-S", "-c", CRASH_IN_A_TRANSACTION, path])
    assert Path(f"{path}-journal").stat().st_size > 0
    if fate == "deleted":
        path.unlink()
    elif fate == "overwritten":
        path.write_bytes(b"x" * 9000)
    assert cli("db", "restore", backup, "--db", path).returncode == 0
    with closing(sqlite3.connect(path)) as restored:
        assert restored.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert runs_in(path) == 1
    if fate == "kept":
        assert [runs_in(former) for former in path.parent.glob("*-replaced.db")] == [21]


@pytest.mark.long
def test_a_bad_backup_changes_nothing(backup, database_url, cli, monkeypatch):
    monkeypatch.chdir(backup.parent)
    whole = backup.read_bytes()
    for content in (whole[: len(whole) // 2], whole[:-9000] + b"x" * 9000, b"", b"a letter" * 99):
        backup.write_bytes(content)
        refused = cli("db", "restore", backup, "--db", database_url)
        assert (refused.returncode > 0, refused.stdout, runs_in(database_url)) == (True, "", 21)


def test_an_older_backup_is_upgraded_as_it_is_restored(sqlite_url, cli, tmp_path):
    with Database(str(tmp_path / "old.db")) as old:
        migrate(old, "0002")
    before = (tmp_path / "old.db").read_bytes()
    assert cli("db", "restore", tmp_path / "old.db", "--db", sqlite_url).returncode == 0
    assert (runs_in(sqlite_url), (tmp_path / "old.db").read_bytes()) == (0, before)
