"""Counts and spans of time in words."""

from collections.abc import Sequence
from datetime import timedelta

_MOST_LINES = 3


def so_many(count: int, one: str, several: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def duration(span: timedelta) -> str:
    hours = round(span / timedelta(hours=1))
    return so_many(hours, "hour") if hours < 48 else so_many(round(hours / 24), "day")


def few(lines: Sequence[str], total: int | None = None) -> list[str]:
    """The first lines, of `total`. "And 1 more" would be no shorter than the line itself."""
    more = (len(lines) if total is None else total) - _MOST_LINES
    return [*lines[:_MOST_LINES], f"And {more:,} more."] if more > 1 else list(lines)
