import csv
import json

import pytest

from tests.service.api.seeding import add_gain, night

SERIAL = "[b]=1+1"


@pytest.fixture
def history(cli, sqlite_database, sqlite_url):
    with sqlite_database.write() as session:
        add_gain(session, SERIAL, night(1), None, status="failed")
        add_gain(session, SERIAL, night(0), 0.09)
        add_gain(session, SERIAL, night(0), 0.095, tag="refit")
    return lambda *arguments: cli("history", *arguments, "--db", sqlite_url)


def test_the_table_shows_each_gain_and_why_one_failed(history):
    _, good, failed = history(SERIAL).stdout.splitlines()
    assert good.split()[:6] == ["2026-03-01", "22:00", "0.09000", "±", "0.00018", "nVs"]
    assert "poor fit; no valley" in failed


def test_json_and_csv_follow_the_options(history):
    def gains(*options):
        lines = history(SERIAL, "--json", *options).stdout.splitlines()
        return [json.loads(line)["gain"] for line in lines]

    assert gains() == [0.09, None]
    assert gains("--since", "2026-03-02") == [None]
    assert gains("--until", "2026-03-02") == [0.09]
    assert gains("--tag", "refit") == [0.095]
    assert gains("--per", "run") == []
    rows = csv.DictReader(history(SERIAL, "--csv").stdout.splitlines())
    assert [(row["taken_at"], row["gain"]) for row in rows] == [
        ("2026-03-01T22:00:00Z", "0.09"),
        ("2026-03-02T22:00:00Z", ""),
    ]


def test_mistakes_are_named_and_print_no_results(history):
    mistakes = {
        ("other", "--csv"): f"known tubes include {SERIAL}",
        (SERIAL, "--tag", "old"): "original, refit",
        (SERIAL, "--since", "monday"): "not a time",
        (SERIAL, "--csv", "--json"): "not both",
    }
    for arguments, advice in mistakes.items():
        done = history(*arguments)
        assert (done.returncode, done.stdout, advice in done.stderr) == (2, "", True)
    empty = history(SERIAL, "--since", "2030-01-01")
    assert (empty.returncode, "no gains in that period" in empty.stderr) == (0, True)
