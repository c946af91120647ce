"""Sends what is due in the outbox. Any number of processes may do so at once."""

import logging
from concurrent.futures import ThreadPoolExecutor

from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.notifications import outbox
from pmtbench.service.notifications.receivers import DeliveryError, Receiver, configured_receivers
from pmtbench.service.store.alarm_tables import DeliveryState, Notification
from pmtbench.service.store.database import Database

_MOST_IN_ONE_TICK = 20  # For each receiver, so that a backlog does not hold up a shutdown.

log = logging.getLogger(__name__)


class Dispatcher:
    def __init__(self, database: Database, config: Config, clock: Clock) -> None:
        """Raises `InputError` for a receiver's URL that cannot be used."""
        self._database, self._clock = database, clock
        self._receivers = configured_receivers(config.notifications)

    def tick(self) -> None:
        """Receivers are served side by side, so one that hangs keeps no other waiting."""
        if waiting := [receiver for receiver in self._receivers if self._has_work(receiver)]:
            with ThreadPoolExecutor(len(waiting), "notify") as pool:
                list(pool.map(self._serve, waiting))

    def _has_work(self, receiver: Receiver) -> bool:
        now = self._clock.now()
        with self._database.read() as session:
            new = session.scalars(outbox.unaddressed(receiver.name, now)).all()
            is_due = session.scalar(outbox.next_due(session, receiver.name, now)) is not None
        if new:
            with self._database.write() as session:
                outbox.address(session, receiver.name, new, now)
        return is_due or bool(new)

    def _serve(self, receiver: Receiver) -> None:
        for _ in range(_MOST_IN_ONE_TICK):
            with self._database.write() as session:
                notification = outbox.claim(session, receiver.name, self._clock.now())
            if notification is None or not self._deliver(notification, receiver):
                return

    def _deliver(self, notification: Notification, receiver: Receiver) -> bool:
        error = None
        try:
            receiver.send(notification.title, notification.body, notification.severity)
        except DeliveryError as failure:
            error = str(failure)
        with self._database.write() as session:
            delivery = outbox.settle(
                session, notification.id, receiver.name, self._clock.now(), error
            )
        if error is None:
            log.info("Sent to %s: %s", receiver.name, notification.title)
        elif delivery.state == DeliveryState.FAILED:
            log.error("Gave up notifying %s (%s); see `pmtbench notify`", receiver.name, error)
        else:
            log.warning("Could not notify %s, and will try again: %s", receiver.name, error)
        return error is None
