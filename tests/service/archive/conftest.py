import json

import pytest


@pytest.fixture
def archive(tmp_path):
    (folder := tmp_path / "archive").mkdir()
    return folder


@pytest.fixture
def run_on(cli):
    """Runs a command that must succeed, and gives its JSON records by type."""

    def run(url, *arguments):
        done = cli(*arguments, "--db", url, "--json")
        assert done.returncode == 0, done.stderr
        records = {"file": [], "gain": [], None: []}
        for record in map(json.loads, done.stdout.splitlines()):
            records.setdefault(record.get("record"), []).append(record)
        return records

    return run


@pytest.fixture
def run(run_on, database, database_url):
    """As `run_on`, once on each kind of database."""
    return lambda *arguments: run_on(database_url, *arguments)


@pytest.fixture
def preview(run_on, sqlite_url, archive):
    """What a dry run makes of each file of the archive, by its path there."""

    def records(*options):
        files = run_on(sqlite_url, "import", archive, "--dry-run", *options)["file"]
        return {
            relative(each["file"]): each | {"blank": relative(each.get("blank"))} for each in files
        }

    def relative(path):
        return path and path.replace("\\", "/").removeprefix(f"{archive.as_posix()}/")

    return records
