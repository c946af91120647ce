"""`pmtbench notify`: tries the receivers of notifications."""

from datetime import UTC, datetime
from typing import Annotated

import typer

from pmtbench.calib.errors import InputError
from pmtbench.service.cli.options import ConfigOption, DbOption, resolve_config
from pmtbench.service.cli.output import JsonOption, print_json, print_table
from pmtbench.service.config import Config
from pmtbench.service.notifications.receivers import DeliveryError, Receiver, configured_receivers
from pmtbench.service.store.outbox import retry_undelivered
from pmtbench.service.store.schema import open_database


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="RECEIVER", help="Names from [notifications.receivers]; by default all."
        ),
    ] = None,
    retry: Annotated[
        bool,
        typer.Option(
            "--retry", help="Send no test, but have the service try undelivered messages again."
        ),
    ] = False,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Send a test message to the configured receivers."""
    settings = resolve_config(config, db)
    if retry:
        if names:
            raise InputError("--retry is for all receivers: name none")
        _retry(settings, as_json)
        return
    errors = {receiver.name: _send_test(receiver) for receiver in _chosen(settings, names or [])}
    if as_json:
        for name, error in errors.items():
            print_json({"receiver": name, "sent": error is None, "error": error})
    else:
        results = ((name, f"not sent: {why}" if why else "sent") for name, why in errors.items())
        print_table(("receiver", "test message"), results)
    if any(errors.values()):
        raise typer.Exit(1)


def _chosen(settings: Config, names: list[str]) -> list[Receiver]:
    known = settings.notifications.receivers
    if not known:
        raise InputError('no receiver is configured: add name = "URL" to [notifications.receivers]')
    if not known.keys() >= set(names):
        raise InputError(f"no such receiver; there are {', '.join(known)}")
    receivers = configured_receivers(settings.notifications)
    return [receiver for receiver in receivers if not names or receiver.name in names]


def _send_test(receiver: Receiver) -> str | None:
    """Gives the reason if it could not be sent."""
    try:
        receiver.send("pmtbench test message", "Alarms will reach you this way.")
    except DeliveryError as error:
        return str(error)
    return None


def _retry(settings: Config, as_json: bool) -> None:
    with open_database(settings.database.url) as database, database.write() as session:
        count = retry_undelivered(session, datetime.now(UTC))
    if as_json:
        print_json({"queued": count})
    else:
        print(f"Undelivered messages that `pmtbench serve` will send again: {count}")
