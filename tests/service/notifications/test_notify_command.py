import json

import pytest

from tests.service.notifications.conftest import SECRET

pytestmark = pytest.mark.long  # Each starts the command anew.


@pytest.fixture
def configure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return (tmp_path / "bench.toml").write_text


def test_each_receiver_is_tried_and_a_failure_is_exit_1(cli, configure, webhook, mailbox):
    configure(f'[notifications.receivers]\nhook = "{webhook.url()}"\nmail = "{mailbox.url}"')
    webhook.is_down = True
    done = cli("notify", "--json")
    assert done.returncode == 1
    assert [json.loads(line) for line in done.stdout.splitlines()] == [
        {"receiver": "hook", "sent": False, "error": "it answered with HTTP status 503"},
        {"receiver": "mail", "sent": True, "error": None},
    ]
    assert cli("notify", "mail").returncode == 0
    assert [mail["Subject"] for mail in mailbox.received] == ["pmtbench test message"] * 2
    assert "there are hook, mail" in cli("notify", "pager").stderr


def test_retry_counts_what_it_queued(cli, sqlite_database, sqlite_url):
    assert json.loads(cli("notify", "--retry", "--json", "--db", sqlite_url).stdout) == {
        "queued": 0
    }


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ("", "no receiver is configured"),
        (f'[notifications.receivers]\nhook = "{SECRET}"', "hook is not a URL"),
        (f'[notifications.receivers]\n"json://h/{SECRET}" = 1', 'name = "URL"'),
        (f'[notifications]\nreceivers = ["json://h/{SECRET}"]', "should be a table"),
        ('[notifications]\nsummary_schedule = "8:00"', "summary_schedule: "),
        ('[notifications]\ntimezone = "Rome"', "unknown time zone"),
        ("[alarms]\nwarning_percent = 6", "above critical_percent"),
    ],
)
def test_a_bad_configuration_names_the_cause_and_no_secret(cli, configure, toml, cause):
    configure(toml)
    done = cli("notify")
    assert done.returncode == 2
    assert cause in done.stderr
    assert SECRET not in done.stderr
