import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import pytest
from sqlalchemy import select, update

from pmtbench.calib.nature import R1408
from pmtbench.service.alarms.lifecycle import shelve
from pmtbench.service.notifications import Dispatcher
from pmtbench.service.store import outbox
from pmtbench.service.store.alarm_tables import Delivery
from pmtbench.service.store.schema import open_database
from tests.service.alarms.lab import Lab, night, spectrum_of
from tests.service.notifications.conftest import SECRET

SERIAL = "<b>=1+1"


def lab_with(database, **receivers):
    lab = Lab(database, notifications={"receivers": receivers})
    return lab, Dispatcher(database, lab.config, lab.clock)


def deliveries(lab):
    with lab.database.read() as session:
        rows = session.scalars(select(Delivery).order_by(Delivery.receiver))
        return [(row.receiver, row.state, row.attempts, row.error) for row in rows]


def test_a_step_reaches_webhook_and_mail_through_an_outage_and_a_restart(
    database_url, webhook, mailbox
):
    receivers = {"hook": webhook.url(), "mail": mailbox.url}
    webhook.is_down = mailbox.is_down = True
    with open_database(database_url, create=True) as database:
        lab, dispatcher = lab_with(database, **receivers)
        for number, factor in enumerate([1, 1, 1, 1.05]):
            lab.calibrate(SERIAL, number, [spectrum_of(R1408, factor, seed=number)])
            lab.monitor.tick()
            dispatcher.tick()
        assert lab.summary() == [("gain_step", night(3), "active")]
        assert [row[1:3] for row in deliveries(lab)] == [("pending", 1)] * 2

    webhook.is_down = mailbox.is_down = False
    with open_database(database_url) as database:
        lab, dispatcher = lab_with(database, **receivers)
        for _ in range(3):
            lab.clock.time += timedelta(minutes=1)
            lab.monitor.tick()
            dispatcher.tick()
        assert deliveries(lab) == [("hook", "sent", 2, None), ("mail", "sent", 2, None)]

    [posted], [mail] = webhook.received, mailbox.received
    assert posted["title"] == mail["Subject"]
    assert mail["Subject"].endswith(f"gain step, {SERIAL}")
    assert "The gain is +" in posted["message"]
    assert posted["message"].endswith("\nhttp://127.0.0.1:8000/tubes/%3Cb%3E%3D1%2B1")
    assert "The gain is +" in mail.get_body(("plain",)).get_content()


def test_retries_back_off_are_bounded_and_can_be_renewed(sqlite_database, webhook, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_ATTEMPTS", 3)
    lab, dispatcher = lab_with(sqlite_database, hook=webhook.url())
    lab.upload("A", [1, 1.04])
    webhook.is_down, attempts = True, []
    for seconds in (0, 4, 1, 9, 1, 86_400):
        lab.clock.time += timedelta(seconds=seconds)
        dispatcher.tick()
        attempts.append(deliveries(lab)[0][2])
    assert attempts == [1, 1, 2, 2, 3, 3]
    assert deliveries(lab) == [("hook", "failed", 3, "it answered with HTTP status 503")]
    webhook.is_down = False
    with sqlite_database.write() as session:
        assert outbox.retry_undelivered(session, lab.clock.now()) == 1
    dispatcher.tick()
    assert len(webhook.received) == 1


def test_a_receiver_that_hangs_blocks_neither_others_nor_the_database(
    sqlite_database, webhook, mailbox
):
    lab, dispatcher = lab_with(sqlite_database, hook=webhook.url() + "?rto=30", mail=mailbox.url)
    lab.upload("A", [1, 1.04])
    webhook.may_answer.clear()
    with ThreadPoolExecutor(1) as pool:
        ticking = pool.submit(dispatcher.tick)
        while not (mailbox.received or ticking.done()):
            time.sleep(0.01)
        lab.acknowledge(lab.alarms()[0])
        assert (len(mailbox.received), webhook.received) == (1, [])
        webhook.may_answer.set()


def test_dispatchers_share_the_outbox_without_sending_twice(database, webhook):
    lab, _ = lab_with(database, hook=webhook.url())
    for serial in "ABCDE":
        lab.add(serial, [1, 1.04])
    lab.monitor.review()
    dispatchers = [Dispatcher(database, lab.config, lab.clock) for _ in range(3)]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(Dispatcher.tick, dispatchers))
    assert sorted(each["title"][-1] for each in webhook.received) == list("ABCDE")


def test_what_a_killed_dispatcher_held_is_sent_when_its_lease_ends(sqlite_database, webhook):
    lab, dispatcher = lab_with(sqlite_database, hook=webhook.url())
    lab.upload("A", [1, 1.04])
    with sqlite_database.write() as session:
        outbox.address(session, "hook", [1], lab.clock.now())
        outbox.claim(session, "hook", lab.clock.now())
    dispatcher.tick()
    assert webhook.received == []
    with sqlite_database.write() as session:
        session.execute(update(Delivery).values(lease_until=night(-9000)))
    dispatcher.tick()
    assert len(webhook.received) == 1


def test_a_new_receiver_hears_only_what_still_needs_someone(sqlite_database, webhook):
    lab, dispatcher = lab_with(sqlite_database, hook=webhook.url())
    for serial in "ABC":
        lab.upload(serial, [1, 1.04])
    lab.acknowledge(lab.alarms("A")[0])
    lab.clock.time = night(110)
    lab.upload("D", [1, 1.04])
    for alarm in (*lab.alarms("B"), *lab.alarms("D")):
        with sqlite_database.write() as session:
            shelve(session, alarm.id, night(110), until=night(120), name="day shift")
    dispatcher.tick()
    assert [each["title"][-1] for each in webhook.received] == ["C"]


@pytest.mark.parametrize("scheme", ["json", "mmost"])
def test_a_url_stays_out_of_the_log_and_the_database(sqlite_database, webhook, caplog, scheme):
    caplog.set_level(1)
    lab, dispatcher = lab_with(sqlite_database, hook=webhook.url(scheme))
    lab.upload("A", [1, 1.04])
    webhook.is_down = True
    dispatcher.tick()
    assert "Could not notify hook" in caplog.text
    stored = Path(sqlite_database.name).read_bytes()
    assert SECRET not in caplog.text + repr(lab.config) + str(stored)


def test_a_receiver_chooses_its_least_severity_and_recoveries(sqlite_database, webhook, mailbox):
    pager = {"url": webhook.url(), "least_severity": "critical", "recoveries": True}
    lab, dispatcher = lab_with(sqlite_database, pager=pager, mail=mailbox.url)
    lab.measure("A", [1, 1.03, 1])
    lab.measure("B", [1, 0.9, 1])
    dispatcher.tick()
    critical = "pmtbench critical: gain step, B"
    assert [x["title"] for x in webhook.received] == [critical, "pmtbench recovered: gain step, B"]
    assert [x["Subject"] for x in mailbox.received] == ["pmtbench warning: gain step, A", critical]


def test_a_receiver_that_keeps_failing_is_told_to_the_others(database, webhook, mailbox):
    lab, dispatcher = lab_with(database, hook=webhook.url(), mail=mailbox.url)
    lab.upload("A", [1, 1.04])

    def tick(times):
        for _ in range(times):
            lab.clock.time += timedelta(minutes=15)
            dispatcher.tick()
        return [(alarm.cause, alarm.state) for alarm in lab.alarms()[1:]]

    webhook.is_down = True
    assert tick(4) == []
    assert tick(3) == [("hook", "active")]
    [_, told] = mailbox.received
    assert "receiver failing" in told["Subject"]
    assert "HTTP status 503" in told.get_body(("plain",)).get_content()
    assert SECRET not in told.as_string()
    webhook.is_down = False
    assert tick(1) == [("hook", "recovered")]
    assert len(webhook.received) == 1
