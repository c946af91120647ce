"""`pmtbench tubes`: lists the tubes."""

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
    open_chosen_database,
)
from pmtbench.service.cli.output import JsonOption, print_items, print_table
from pmtbench.service.clock import SystemClock
from pmtbench.service.queries.tube_states import WORST_FIRST
from pmtbench.service.queries.tubes import MOST_DAYS, TubeChoice, TubeOrder, all_tubes
from pmtbench.service.queries.tubes_csv import tubes_csv
from pmtbench.service.schemas.tubes import Tube


def _amount(help_text: str) -> Any:
    return typer.Option(metavar="NUMBER", help=help_text)


def command(
    search: Annotated[
        str | None,
        typer.Argument(metavar="TEXT", help="Only serials that hold this, in upper or lower case."),
    ] = None,
    state: Annotated[
        list[str] | None,
        typer.Option(
            "--state",
            metavar="STATE",
            help=f"Only in this state: {', '.join(WORST_FIRST)}. May be repeated.",
        ),
    ] = None,
    min_change_percent: Annotated[
        float | None, _amount("Only if at least this far from the baseline, up or down.")
    ] = None,
    min_age_days: Annotated[float | None, _amount("Only with no good gain for this long.")] = None,
    max_age_days: Annotated[float | None, _amount("Only with a good gain this recent.")] = None,
    sort: Annotated[
        TubeOrder,
        typer.Option(
            metavar="BY",
            help="serial, state (worst first), change (largest first) or age (oldest first).",
        ),
    ] = TubeOrder.SERIAL,
    reverse: Annotated[bool, typer.Option("--reverse", help="Reverse the order.")] = False,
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
    with open_chosen_database(config, db) as database:
        tubes = list(all_tubes(database, choice, SystemClock().now()))
    print_items(
        tubes,
        as_json=as_json,
        csv_lines=tubes_csv(tubes) if as_csv else None,
        print_text=print_tubes,
        if_empty="No tube matches.",
    )


def print_tubes(tubes: Iterable[Tube]) -> None:
    print_table(("tube", "state", "gain", "change", "hv", "taken_at"), map(_row, tubes))


def _row(tube: Tube) -> tuple[object, ...]:
    gain, change = tube.latest_gain, gain_text.change(tube.change_percent)
    when_and_how = (gain.hv, gain.taken_at) if gain else (None, None)
    return tube.serial, tube.state, gain_text.charge(gain), change, *when_and_how
