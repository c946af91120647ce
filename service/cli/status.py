"""`pmtbench status`: the dashboard's overview, as text."""

from collections.abc import Iterator

from pmtbench.service.cli.options import ConfigOption, DbOption, resolve_config
from pmtbench.service.cli.output import JsonOption, print_json, print_table
from pmtbench.service.cli.tubes import print_tubes
from pmtbench.service.clock import SystemClock
from pmtbench.service.queries.overview import get_overview
from pmtbench.service.queries.tube_states import count_states
from pmtbench.service.schemas.overview import Overview
from pmtbench.service.store.schema import open_database
from pmtbench.service.wording import so_many


def command(as_json: JsonOption = False, config: ConfigOption = None, db: DbOption = None) -> None:
    """Show how the night went, what has moved, the open alarms and what comes next."""
    settings, now = resolve_config(config, db), SystemClock().now()
    with open_database(settings.database.url) as database, database.read() as session:
        overview, states = get_overview(session, settings, now), count_states(session, now)
    if as_json:
        print_json(overview.model_dump() | {"tube_states": states})
        return
    for headline in (overview.night_headline, overview.movement_headline):
        print("\n  ".join([f"{headline.title}.", *headline.lines]))
    print("\n".join(_service_lines(overview)))
    print(f"\n{_counted(overview.open_alarms, 'open alarm', len(overview.alarms))}")
    if overview.alarms:
        rows = ((x.id, x.severity, x.state, x.tube or x.bench, x.kind) for x in overview.alarms)
        print_table(("alarm", "severity", "state", "of", "kind"), rows)
    tally = ", ".join(f"{count:,} {x.replace('_', ' ')}" for x, count in states.items() if count)
    print(f"\n{_counted(overview.tubes_total, 'tube', len(overview.tubes), tally)}")
    if overview.tubes:
        print_tubes(overview.tubes)


def _service_lines(overview: Overview) -> Iterator[str]:
    health = overview.health
    checks = (*health.schedulers, health.workers)
    faults = [*(check.detail for check in checks if check and not check.ok), *health.troubles]
    yield "The service is not healthy." if faults else "The service is running."
    yield from (f"  {fault}" for fault in faults)
    if health.tubes_catching_up:
        yield f"The past of {so_many(health.tubes_catching_up, 'tube')} is being judged again."
    for scan in overview.unfinished_scans:
        activity = f": {scan.progress.activity}" if scan.progress else ""
        yield f"Scan {scan.id} of {scan.plan} is {scan.state}{activity}."
    if plan := overview.next_plan:
        yield f"Next: {plan.name} on {plan.bench}, at {plan.next_due_at:%Y-%m-%d %H:%M} UTC."


def _counted(total: int, noun: str, shown: int, tally: str = "") -> str:
    """A heading such as: 30 tubes: 2 critical, 28 ok. 10 shown."""
    line = so_many(total, noun) + (f": {tally}." if tally else ".")
    return f"{line} {shown} shown." if 0 < shown < total else line
