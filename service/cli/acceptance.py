"""`pmtbench acceptance`: which tubes meet the limits for their type."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

import typer

from pmtbench.calib.errors import InputError
from pmtbench.calib.notation import measured
from pmtbench.service.cli.options import (
    DEFAULT_CONFIG,
    ConfigOption,
    CsvOption,
    DbOption,
    check_one_format,
    resolve_config,
)
from pmtbench.service.cli.output import JsonOption, print_items, print_table
from pmtbench.service.config import Config
from pmtbench.service.queries import acceptance as queries
from pmtbench.service.schemas.acceptance import Acceptance, AcceptanceCheck, AcceptanceState
from pmtbench.service.store.schema import open_database

_WORDS = {
    AcceptanceState.PASSED: "passed",
    AcceptanceState.FAILED: "failed",
    AcceptanceState.NOT_MEASURED: "not yet measured",
    None: "no limits",
}


def command(
    serial: Annotated[
        str | None,
        typer.Argument(
            metavar="SERIAL", help="One tube, check by check; by default the whole batch."
        ),
    ] = None,
    tube_type: Annotated[
        str | None, typer.Option("--type", metavar="TYPE", help="Only tubes of this type.")
    ] = None,
    as_csv: CsvOption = False,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Show which tubes meet the limits for their type."""
    check_one_format(as_csv, as_json)
    settings = resolve_config(config, db)
    if not settings.acceptance:
        file = config or ("a file given with --config" if db else DEFAULT_CONFIG)
        raise InputError(f"no limits are set: add an [acceptance.TYPE] table to {file}")
    tubes = _judge(settings, serial, tube_type)
    print_items(
        tubes,
        as_json=as_json,
        csv_lines=queries.acceptance_csv(settings, tubes) if as_csv else None,
        print_text=partial(_print_batch, settings) if serial is None else _print_checks,
        if_empty="No stored tube has a type with limits: set `type` in [[tubes]], or `serials`.",
    )


def _judge(config: Config, serial: str | None, tube_type: str | None) -> list[Acceptance]:
    if tube_type is not None and tube_type not in config.acceptance:
        known = ", ".join(config.acceptance)
        raise InputError(f"--type: {tube_type!r} has no limits; these have: {known}")
    with open_database(config.database.url) as database:
        if serial is None:
            return list(queries.all_acceptance(database, config, tube_type))
        with database.read() as session:
            return [queries.tube_acceptance(session, config, serial)]


def _print_checks(tubes: Sequence[Acceptance]) -> None:
    (tube,) = tubes
    print(f"{tube.tube} ({tube.type or 'no type'}): {_WORDS[tube.state]}")
    if tube.checks:
        rows = (
            (x.label, _value(x), x.unit, x.min, x.max, _WORDS[x.state], x.taken_at)
            for x in tube.checks
        )
        print_table(("check", "value", "unit", "min", "max", "state", "taken_at"), rows)
    for reason in filter(None, (check.reason for check in tube.checks)):
        print(reason)


def _print_batch(config: Config, tubes: Sequence[Acceptance]) -> None:
    names, rows = queries.limited_names(config), []
    for tube in tubes:
        values = {check.name: _value(check) for check in tube.checks}
        rows.append([tube.tube, tube.type, _WORDS[tube.state], *map(values.get, names)])
    print_table(("tube", "type", "state", *names), rows)
    for tube in tubes:
        if tube.state == AcceptanceState.FAILED:
            print(f"{tube.tube}: {' '.join(tube.reasons)}")
    states = [tube.state for tube in tubes]
    print(", ".join(f"{states.count(state)} {_WORDS[state]}" for state in AcceptanceState))


def _value(check: AcceptanceCheck) -> str | None:
    return None if check.value is None else measured(check.value, check.error)
