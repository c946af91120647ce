import csv
import json
import re
from datetime import timedelta
from typing import Annotated

import pytest
import typer

from pmtbench.service.cli import _MODULES
from pmtbench.service.store.jobs import report_alive
from pmtbench.service.store.tubes import find_tube
from tests.service.api.seeding import add_gain, night
from tests.service.api.test_tubes import review

BY = ("--name", "day shift", "--reason", "wrong serial")


@pytest.fixture
def lab(cli, sqlite_database, sqlite_url):
    with sqlite_database.write() as session:
        for number, gain in enumerate([0.1] * 6 + [0.07]):
            add_gain(session, "[b]A", night(number), gain)
        add_gain(session, "B", night(6), 0.2)
    review(sqlite_database, "[b]A", "B")
    return lambda *arguments: cli(*arguments, "--db", sqlite_url)


def states(lab, *options):
    tubes = map(json.loads, lab("tubes", "--json", *options).stdout.splitlines())
    return [(tube["serial"], tube["state"]) for tube in tubes]


def test_status_and_tubes_say_what_has_moved(lab):
    status = lab("status").stdout
    assert "[b]A has moved.\n  [b]A is -30.0 % from its baseline" in status
    assert "No worker is alive" in status
    assert "2 tubes: 1 critical, 1 stale." in status
    assert json.loads(lab("status", "--json").stdout)["tube_states"]["critical"] == 1
    assert re.search(r"\[b\]A +critical +0.07000 ± 0.00014 nVs +-30.0 %", lab("tubes").stdout)
    assert states(lab, "--state", "critical") == [("[b]A", "critical")]
    rows = csv.DictReader(lab("tubes", "--csv", "--sort", "change").stdout.splitlines())
    assert [row["gain"] for row in rows] == ["0.07", "0.2"]
    for mistake in (("--state", "green"), ("--min-age-days", "nan"), ("--csv", "--json")):
        assert lab("tubes", *mistake).returncode == 2


def test_corrections_take_effect_with_no_service_running(lab):
    assert lab("void", 7, *BY).stdout == "Scan 7 no longer counts for [b]A.\n"
    assert states(lab, "--state", "critical") == []
    assert "void" in lab("history", "[b]A", "--include-voided").stdout
    assert json.loads(lab("void", 7, "--undo", "--json", *BY).stdout)["action"] == "unvoid"
    assert lab("move", 7, "--to", "C", *BY).stdout == "Scan 7 has moved from [b]A to C.\n"
    assert lab("retire", "B", "C", *BY).returncode == 0
    assert lab("retire", "B", "--undo", *BY).returncode == 0
    assert states(lab, "--state", "retired") == [("C", "retired")]
    unsigned = lab("void", 1, "--name", " ", "--reason", "x")
    assert (unsigned.returncode, "name" in unsigned.stderr) == (2, True)


def test_a_lone_worker_does_not_keep_a_bulk_command_from_raising_alarms(
    cli, sqlite_database, sqlite_url
):
    """`pmtbench worker` fits, but reviews nothing."""
    with sqlite_database.write() as session:
        for number, gain in enumerate([0.1] * 6 + [0.07]):
            add_gain(session, "A", night(number), gain)
        find_tube(session, "A").review_due = True
        report_alive(session, "worker", timedelta(hours=1))
    assert cli("tags", "use", "original", "--db", sqlite_url).returncode == 0
    assert "gain_step" in cli("alarms", "--db", sqlite_url).stdout


def test_help_keeps_bracketed_words_and_gives_flags_no_value(cli, monkeypatch):
    def sample(plan: Annotated[str, typer.Argument(help="One of the [plans].")]):
        """Reads [bench]."""

    monkeypatch.setattr("pmtbench.service.cli.worker.command", sample)
    assert all(word in cli("worker", "--help").stdout for word in ("[plans]", "[bench]"))
    for command in [*_MODULES, "db restore"]:
        done = cli(*command.split(), "--help")
        assert (done.returncode, "bool" in done.stdout, "\\[" in done.stdout) == (0, False, False)
