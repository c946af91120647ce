"""Counts and spans of time in words."""

from collections.abc import Sequence
from datetime import timedelta

MOST_LINES = 3  # Enough for a glance; the page behind a summary lists the rest.


def so_many(count: int, one: str, several: str | None = None) -> str:
    """Such as "1 scan" or "1,200 scans". Give `several` where an "s" does not make the plural."""
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def duration(span: timedelta) -> str:
    """In hours or, from two days on, in days."""
    hours = round(span / timedelta(hours=1))
    return so_many(hours, "hour") if hours < 48 else so_many(round(hours / 24), "day")


def few(lines: Sequence[str], total: int | None = None) -> list[str]:
    """The first lines, and how many more of `total` there are.

    A single further line is kept, since "And 1 more" would be no shorter.
    """
    more = (len(lines) if total is None else total) - MOST_LINES
    return [*lines[:MOST_LINES], f"And {more:,} more."] if more > 1 else list(lines)
