"""Judges tubes by the limits for their type. Pages, certificates and commands show the result."""

from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase

from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.calib.notation import measured
from pmtbench.service.config import Config
from pmtbench.service.config.acceptance import Limit
from pmtbench.service.queries.acceptance_values import Observed, observe
from pmtbench.service.queries.paging import Paging, fetch_page, read_in_batches
from pmtbench.service.queries.spreadsheet import csv_text
from pmtbench.service.schemas.acceptance import Acceptance, AcceptanceCheck, AcceptanceState
from pmtbench.service.schemas.base import Page
from pmtbench.service.store.database import Database
from pmtbench.service.store.tables import Tube
from pmtbench.service.store.tubes import find_tube

_BATCH = 100  # Few, since judging a tube can take a fit of its gain curve.
_WORST_FIRST = (AcceptanceState.FAILED, AcceptanceState.NOT_MEASURED, AcceptanceState.PASSED)


def tube_acceptance(session: Session, config: Config, serial: str) -> Acceptance:
    tube = find_tube(session, serial)
    tube_type = _type_of(config, tube)
    if tube_type is None or tube_type not in config.acceptance:
        return Acceptance(tube=serial, type=tube_type, state=None, reasons=[], checks=[])
    return next(_judge_tubes(session, config, tube_type, [tube]))


def list_acceptance(
    session: Session, config: Config, paging: Paging, tube_type: str | None = None
) -> Page[Acceptance]:
    """By serial, the tubes whose type has limits. Retired ones too: failing may be why."""
    types = [name for name in config.acceptance if tube_type in (None, name)]
    cursor = paging.cursor
    while types:
        page = Paging(paging.limit, cursor)
        rows, cursor = fetch_page(session, select(Tube), (Tube.serial,), page)
        judged: dict[str, Acceptance] = {}
        for name in types:
            tubes = [row.Tube for row in rows if _type_of(config, row.Tube) == name]
            judged |= {each.tube: each for each in _judge_tubes(session, config, name, tubes)}
        if judged or cursor is None:
            items = [judged[row.Tube.serial] for row in rows if row.Tube.serial in judged]
            return Page[Acceptance](items=items, next=cursor)
    return Page[Acceptance](items=[], next=None)


def all_acceptance(
    database: Database, config: Config, tube_type: str | None = None
) -> Iterator[Acceptance]:
    return read_in_batches(
        database, lambda session, page: list_acceptance(session, config, page, tube_type), _BATCH
    )


def limited_names(config: Config) -> list[str]:
    """What any type has a limit on: the columns of the batch's table."""
    return list(dict.fromkeys(name for each in config.acceptance.values() for name in each.limits))


def acceptance_csv(config: Config, tubes: Iterable[Acceptance]) -> Iterator[str]:
    """One row a tube."""
    names, parts = limited_names(config), {"value": "", "error": "_error", "state": "_state"}

    def row(tube: Acceptance) -> list[object]:
        checks = {check.name: check for check in tube.checks}
        cells = (getattr(checks.get(name), part, None) for name in names for part in parts)
        return [tube.tube, tube.type, tube.state, *cells, tube.reasons]

    columns = [name + ending for name in names for ending in parts.values()]
    return csv_text(["tube", "type", "state", *columns, "reasons"], map(row, tubes))


def _judge_tubes(
    session: Session, config: Config, tube_type: str, tubes: Sequence[Tube]
) -> Iterator[Acceptance]:
    section = config.acceptance[tube_type]
    values = observe(session, tubes, section)
    for tube in tubes:
        checks = [_check(name, x, values[tube.id][name]) for name, x in section.limits.items()]
        state = min((check.state for check in checks), key=_WORST_FIRST.index)
        why = [check.reason for check in checks if check.state == state and check.reason]
        yield Acceptance(tube=tube.serial, type=tube_type, state=state, reasons=why, checks=checks)


def _type_of(config: Config, tube: Tube) -> str | None:
    """The type in bench.toml comes first, since the stored one changes only when a bench starts."""
    configured = (each.type for each in config.tubes if each.serial == tube.serial)
    by_pattern = (
        name
        for name, section in config.acceptance.items()
        if any(fnmatchcase(tube.serial, pattern) for pattern in section.serials)
    )
    return next(configured, None) or tube.type or next(by_pattern, None)


def _check(name: str, limit: Limit, seen: Observed) -> AcceptanceCheck:
    state, reason = _judge(limit, seen)
    return AcceptanceCheck.of(
        seen, name=name, min=limit.min, max=limit.max, state=state, reason=reason
    )


def _judge(limit: Limit, seen: Observed) -> tuple[AcceptanceState, str | None]:
    """The state of one check, and the reason that goes with it."""
    if seen.value is None:
        return AcceptanceState.NOT_MEASURED, f"{seen.label}: {seen.remark}."
    stated = f"{seen.label} is {measured(seen.value, seen.error, seen.unit)}"
    remark = f" ({seen.remark})" if seen.remark else ""
    if breach := _breach(limit, seen.value):
        return AcceptanceState.FAILED, f"{stated}, {breach}{remark}."
    if seen.later_suspect is not None and (breach := _breach(limit, seen.later_suspect)):
        doubt = f"a later, suspect value of {seen.later_suspect:.4g} is {breach}"
        return AcceptanceState.NOT_MEASURED, f"{stated}, but {doubt}. Measure it again."
    error = seen.error or 0
    if _breach(limit, seen.value - error) or _breach(limit, seen.value + error):
        return AcceptanceState.PASSED, f"{stated}, within its error of the limit{remark}."
    return AcceptanceState.PASSED, f"{stated}{remark}." if remark else None


def _breach(limit: Limit, value: float) -> str | None:
    if limit.min is not None and value < limit.min:
        return f"below the limit of {limit.min:g}"
    if limit.max is not None and value > limit.max:
        return f"above the limit of {limit.max:g}"
    return None
