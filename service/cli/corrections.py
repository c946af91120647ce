"""`pmtbench void`, `move` and `retire`: signed corrections of what is stored."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer
from sqlalchemy.orm import Session

from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.cli.options import (
    ConfigOption,
    DbOption,
    NameOption,
    SerialsArgument,
    resolve_config,
)
from pmtbench.service.cli.output import JsonOption, print_json
from pmtbench.service.clock import SystemClock
from pmtbench.service.queries.corrections import correction_of
from pmtbench.service.store import corrections as store
from pmtbench.service.store.columns import MAX_ID
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import Correction, CorrectionAction
from pmtbench.service.workers.draining import fit_unless_others_do

_Scan = Annotated[
    int,
    typer.Argument(
        min=0, max=MAX_ID, metavar="SCAN", help="Its scan_id, as `pmtbench history` lists it."
    ),
]
_Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why, such as 'wrong serial'.")]

_DONE = {
    CorrectionAction.VOID: "Scan {scan_id} no longer counts for {tube}.",
    CorrectionAction.UNVOID: "Scan {scan_id} counts for {tube} again.",
    CorrectionAction.MOVE: "Scan {scan_id} has moved from {tube} to {to_tube}.",
    CorrectionAction.RETIRE: "{tube} is retired.",
    CorrectionAction.UNRETIRE: "{tube} is in use again.",
}


def void(
    scan: _Scan,
    name: NameOption,
    reason: _Reason,
    tube: Annotated[
        str | None, typer.Option(metavar="SERIAL", help="Only for this one of the scan's tubes.")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Let a voided scan count again.")] = False,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Take a scan out of history, alarms and certificates. Nothing is deleted."""
    act, by = store.unvoid_scan if undo else store.void_scan, _signature(name, reason)
    _correct(lambda session: act(session, scan, tube, by), as_json, config, db)


def move(
    scan: _Scan,
    to: Annotated[str, typer.Option(metavar="SERIAL", help="The tube that was really measured.")],
    name: NameOption,
    reason: _Reason,
    tube: Annotated[
        str | None, typer.Option(metavar="SERIAL", help="Which of the scan's tubes to move.")
    ] = None,
    swap: Annotated[
        bool, typer.Option("--swap", help="Both tubes are in the scan: exchange them.")
    ] = False,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Give a scan that was taken under the wrong serial to the right tube."""
    by = _signature(name, reason)

    def act(session: Session) -> list[Correction]:
        return store.move_scan_to_tube(session, scan, tube, to, by, swap=swap)

    _correct(act, as_json, config, db)


def retire(
    serials: SerialsArgument,
    name: NameOption,
    reason: _Reason,
    undo: Annotated[bool, typer.Option("--undo", help="Watch retired tubes again.")] = False,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Stop watching tubes that are out of use. Their history stays."""
    act, by = store.unretire_tube if undo else store.retire_tube, _signature(name, reason)
    chosen = sorted(set(serials))
    _correct(lambda session: [act(session, each, by) for each in chosen], as_json, config, db)


def _signature(name: str, reason: str) -> store.Signature:
    return store.Signature(name, reason, SystemClock().now())


def _correct(
    act: Callable[[Session], Sequence[Correction]],
    as_json: bool,
    config: Path | None,
    db: str | None,
) -> None:
    settings = resolve_config(config, db)
    with open_database(settings.database.url) as database:
        with database.write() as session:
            done = [correction_of(each) for each in act(session)]
        for correction in done:
            if as_json:
                print_json(correction.model_dump())
            else:
                print(_DONE[correction.action].format(**correction.model_dump()), flush=True)
        if done[0].scan_id is not None:  # Correcting a scan can leave runs to fit again.
            fit_unless_others_do(database)
        Monitor(database, settings, SystemClock()).review()
