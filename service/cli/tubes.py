import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from pmtbench.calib.errors import InputError
from pmtbench.service.cli import gain_text
from pmtbench.service.cli.options import (
    ConfigOption,
    CsvOption,
    DbOption,
    check_one_format,
    resolve_config,
)
from pmtbench.service.cli.output import JsonOption, print_json, print_note, print_table
from pmtbench.service.clock import SystemClock
from pmtbench.service.queries.tube_states import WORST_FIRST
from pmtbench.service.queries.tubes import MOST_DAYS, TubeChoice, TubeOrder, all_tubes
from pmtbench.service.queries.tubes_csv import tubes_csv
from pmtbench.service.schemas.tubes import Tube
from pmtbench.service.store.schema import open_database


def _amount(help_text: str) -> Any:
    return typer.Option(metavar="NUMBER", help=help_text)


def command(
    search: Annotated[str | None, typer.Argument(help="Part of a serial, in any case.")] = None,
    state: Annotated[
        list[str] | None,
        typer.Option("--state", metavar="STATE", help=f"Any of {', '.join(WORST_FIRST)}."),
    ] = None,
    min_change_percent: Annotated[float | None, _amount("Changed this much, either way.")] = None,
    min_age_days: Annotated[float | None, _amount("With no good gain for this long.")] = None,
    max_age_days: Annotated[float | None, _amount("With a good gain this recent.")] = None,
    sort: Annotated[
        TubeOrder, typer.Option(help="The worst state, largest change or oldest gain first.")
    ] = TubeOrder.SERIAL,
    reverse: Annotated[bool, typer.Option("--reverse", help="The other way round.")] = False,
    as_csv: CsvOption = False,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """List the tubes, with their state and latest gain."""
    check_one_format(as_csv, as_json)
    if unknown := sorted(set(state or ()) - set(WORST_FIRST)):
        raise InputError(f"--state: {unknown[0]!r} is not one of {', '.join(WORST_FIRST)}")
    limits = min_change_percent, min_age_days, max_age_days
    if not all(0 <= limit <= MOST_DAYS for limit in limits if limit is not None):
        raise InputError(f"a change or an age must lie between 0 and {MOST_DAYS:,}")
    choice = TubeChoice(search, state or (), None, *limits, sort, reverse)
    with open_database(resolve_config(config, db).database.url) as database:
        tubes = list(all_tubes(database, choice, SystemClock().now()))
    if as_json:
        for tube in tubes:
            print_json(tube.model_dump())
    elif as_csv:
        sys.stdout.writelines(tubes_csv(tubes))
    elif tubes:
        print_tubes(tubes)
    else:
        print_note("No tube matches.")


def print_tubes(tubes: Iterable[Tube]) -> None:
    print_table(("tube", "state", "gain", "change", "hv", "taken_at"), map(_row, tubes))


def _row(tube: Tube) -> tuple[object, ...]:
    gain, change = tube.latest_gain, gain_text.change(tube.change_percent)
    when_and_how = (gain.hv, gain.taken_at) if gain else (None, None)
    return tube.serial, tube.state, gain_text.charge(gain), change, *when_and_how
