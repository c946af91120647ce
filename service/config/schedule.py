"""Cron schedules and their time zones, for plans and for the summary."""

from datetime import UTC, datetime
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator

_CRON_FIELDS = 5
_EXAMPLE = '"0 22 * * *" means every day at 22:00'


def next_time(schedule: str | None, timezone: str, after: datetime) -> datetime | None:
    if schedule is None:
        return None
    times = CronSim(schedule, after.astimezone(ZoneInfo(timezone)))
    # In the repeated hour of autumn, the first local time found can lie in the past.
    return next((due for local in times if (due := local.astimezone(UTC)) > after), None)


def schedule_caution(schedule: str | None) -> str | None:
    """Why a valid schedule is unlikely to be what was meant, if it is."""
    if schedule is None or len(schedule.split()) <= _CRON_FIELDS:
        return None
    return (
        f"{schedule!r} has six fields, so the first counts seconds and the second minutes; "
        f"{_EXAMPLE}"
    )


def _check_schedule(schedule: str) -> str:
    try:
        CronSim(schedule, datetime.now(UTC))
    except CronSimError as error:
        raise ValueError(f"{error}; {_EXAMPLE}") from None
    return schedule


def _check_timezone(timezone: str) -> str:
    try:
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'unknown time zone {timezone!r}; write it as "Europe/Rome"') from None
    return timezone


Cron = Annotated[str, AfterValidator(_check_schedule)]
ZoneName = Annotated[str, AfterValidator(_check_timezone)]
