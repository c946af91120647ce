"""Tags: making one, finding what it lacks, and making it the one that tubes follow."""

import math
import time
from collections.abc import Sequence

from sqlalchemy.orm import Session

from pmtbench.calib.errors import InputError
from pmtbench.calib.fitting.problem import COSTS
from pmtbench.calib.models import AUTO, candidates
from pmtbench.calib.result import PEAK
from pmtbench.service.archive.batching import KEYS_PER_STATEMENT, batches, in_turns
from pmtbench.service.names import check_name
from pmtbench.service.queries.paging import Period
from pmtbench.service.queries.tags import lacking_tube_scans
from pmtbench.service.store.archive import TubeScan, enqueue_tube_scans
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import ConflictError
from pmtbench.service.store.tags import add_tag, follow_tag, inherit_pins

_LET_OTHERS_WRITE_S = 0.11  # SQLite's other writers poll for the lock ten times a second.


def ensure_tag(
    session: Session,
    name: str,
    model: str | None = None,
    cost: str | None = None,
    method: str | None = None,
    zero: float | None = None,
) -> None:
    """Creates the tag, or checks that the options given are those it was made with."""
    candidates(model or AUTO)
    if cost is not None and cost not in COSTS:
        raise InputError(f"unknown cost {cost!r}; use one of {', '.join(COSTS)}")
    options = {"model": model, "cost": cost, "method": method, "zero": zero}
    given = {key: value for key, value in options.items() if value is not None}
    tag = add_tag(session, check_name(name), given)
    if any(getattr(tag, key) != value for key, value in given.items()):
        own = [f"--{key} {getattr(tag, key)}" for key in options if getattr(tag, key) is not None]
        raise ConflictError(
            f"tag {name!r} was made with {' '.join(own)} and keeps them; "
            "leave these options out, or choose a new name"
        )
    check_zero(tag.method, zero)
    if tag.method == PEAK and tag.cost != "poisson":
        raise InputError("--method peak takes no --cost")


def check_zero(method: str | None, zero: float | None) -> None:
    if zero is not None and method != PEAK:
        raise InputError("--zero belongs to --method peak")
    if zero is not None and not math.isfinite(zero):
        raise InputError(f"--zero must be a finite charge, got {zero}")


def prepare_refit(
    database: Database, tag: str, tube_ids: Sequence[int], period: Period
) -> list[TubeScan]:
    tube_scans = []
    for some in batches(tube_ids, KEYS_PER_STATEMENT):
        with database.write() as session:
            inherit_pins(session, tag, some)
        with database.read() as session:
            tube_scans += lacking_tube_scans(session, tag, some, period)
    return in_turns(tube_scans, lambda each: each.tube_id)


def make_default(
    database: Database, tag: str, tube_ids: Sequence[int]
) -> tuple[int, list[TubeScan]]:
    """Switches the tubes and queues the scans that the tag lacks. Returns the number switched."""
    switched, tube_scans = 0, []
    for some in batches(tube_ids, KEYS_PER_STATEMENT):
        with database.write() as session:
            inherit_pins(session, tag, some)
            switched += follow_tag(session, tag, some)
            lacking = lacking_tube_scans(session, tag, some)
            enqueue_tube_scans(session, lacking)
        tube_scans += lacking
        time.sleep(_LET_OTHERS_WRITE_S if database.is_sqlite and some[-1] != tube_ids[-1] else 0)
    return switched, in_turns(tube_scans, lambda each: each.tube_id)
