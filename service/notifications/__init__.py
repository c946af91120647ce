"""Carries the outbox to mail, chat and webhooks."""

from pmtbench.service.notifications.dispatcher import Dispatcher

__all__ = ["Dispatcher"]
