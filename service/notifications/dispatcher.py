"""Sends what is due in the outbox. Any number of processes may do so at once."""

import logging
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

from sqlalchemy.orm import Session

from pmtbench.service.alarms.lifecycle import mark_recovered, raise_alarm
from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.notifications.receivers import DeliveryError, Receiver, configured_receivers
from pmtbench.service.store import outbox
from pmtbench.service.store.alarm_tables import (
    AlarmKind,
    Delivery,
    DeliveryState,
    Notification,
    Severity,
)
from pmtbench.service.store.alarms import find_alarm, unrecovered_alarms
from pmtbench.service.store.database import Database

_MOST_IN_ONE_TICK = 20  # For each receiver, so that a backlog does not hold up a shutdown.
_FAILING_AFTER = 5  # Attempts at one message, which take over a minute: a hiccup is no alarm.

log = logging.getLogger(__name__)


class Dispatcher:
    def __init__(self, database: Database, config: Config, clock: Clock) -> None:
        """Raises `InputError` for a receiver's URL that cannot be used."""
        self._database, self._clock = database, clock
        self._receivers = configured_receivers(config.notifications)
        self._configs, self._link_base = config.notifications.receivers, config.server.link_base
        self._has_ticked = False

    def tick(self) -> None:
        """Receivers are served side by side, so one that hangs keeps no other waiting."""
        if self._receivers and not self._has_ticked:
            self._forget_removed_receivers()
            self._has_ticked = True
        if waiting := [receiver for receiver in self._receivers if self._has_work(receiver)]:
            with ThreadPoolExecutor(len(waiting), "notify") as pool:
                list(pool.map(self._serve, waiting))

    def _forget_removed_receivers(self) -> None:
        """Ends the alarms about receivers that are no longer configured, as no delivery could."""
        kind = AlarmKind.RECEIVER_FAILING
        with self._database.write() as session:
            for alarm in unrecovered_alarms(session, kind):
                if alarm.cause not in self._configs:
                    mark_recovered(session, kind, self._clock.now(), cause=alarm.cause)

    def _has_work(self, receiver: Receiver) -> bool:
        now = self._clock.now()
        with self._database.read() as session:
            new = outbox.unaddressed(session, receiver.name, self._configs[receiver.name], now)
            is_due = outbox.is_any_due(session, receiver.name, now)
        if new:
            with self._database.write() as session:
                outbox.address(session, receiver.name, new, now)
        return is_due or bool(new)

    def _serve(self, receiver: Receiver) -> None:
        for _ in range(_MOST_IN_ONE_TICK):
            with self._database.write() as session:
                notification = outbox.claim(session, receiver.name, self._clock.now())
                if notification is None:
                    return
                link = self._link(session, notification)
            if not self._deliver(notification, link, receiver):
                return

    def _link(self, session: Session, notification: Notification) -> str:
        if notification.alarm_id is None:
            return f"{self._link_base}/"
        tube = find_alarm(session, notification.alarm_id).tube
        page = f"tubes/{quote(tube.serial, safe='')}" if tube else "alarms"
        return f"{self._link_base}/{page}"

    def _deliver(self, notification: Notification, link: str, receiver: Receiver) -> bool:
        error = None
        severity = None if notification.is_recovery else notification.severity
        try:
            receiver.send(notification.title, notification.body, severity, link)
        except DeliveryError as failure:
            error = str(failure)
        with self._database.write() as session:
            delivery = outbox.settle(
                session, notification.id, receiver.name, self._clock.now(), error
            )
            self._raise_or_recover_alarm(session, delivery)
        if error is None:
            log.info("Sent to %s: %s", receiver.name, notification.title)
        elif delivery.state == DeliveryState.FAILED:
            log.error("Gave up notifying %s (%s); see `pmtbench notify`", receiver.name, error)
        else:
            log.warning("Could not notify %s, and will try again: %s", receiver.name, error)
        return error is None

    def _raise_or_recover_alarm(self, session: Session, delivery: Delivery) -> None:
        """The alarm about a failing receiver is critical, so that it reaches all the others."""
        kind, name, now = AlarmKind.RECEIVER_FAILING, delivery.receiver, self._clock.now()
        if delivery.error is None:
            mark_recovered(session, kind, now, cause=name)
        elif delivery.attempts >= _FAILING_AFTER:
            message = (
                f"Messages do not reach the receiver {name}: {delivery.error}. They are kept and "
                "tried again. Check its URL in bench.toml, and try it with `pmtbench notify`."
            )
            raise_alarm(session, kind, Severity.CRITICAL, message, now, cause=name)
