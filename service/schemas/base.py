"""What all schemas share."""

import re
from datetime import UTC, datetime
from itertools import islice
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from pmtbench.calib.result import PEAK
from pmtbench.service.names import MAX_NAME_LENGTH

Item = TypeVar("Item")
Status = Literal["ok", "suspect", "failed"]
Followed = Literal["gain", "peak_charge"]  # What a history is of.

MOST_FAULTS = 20  # A refusal names no more than these, so that it stays short.


class Reply(BaseModel):
    """Every field is always present; what is not known is null."""

    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)

    @classmethod
    def of(cls, row: object, **given: Any) -> Self:
        """Takes the fields that are not given from the attributes of `row`."""
        loaded = getattr(row, "__dict__", {})  # Several times quicker than a table's attributes.
        copied = {
            name: loaded[name] if name in loaded else getattr(row, name)
            for name in cls.model_fields
            if name not in given
        }
        return cls(**copied, **given)


class Body(BaseModel):
    """A request. Strict, so that a misspelt field or `true` for a number is never guessed at."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _keep_few_unknown_keys(cls, body: object) -> object:
        """One unknown key is enough to refuse a body, and an error for each of many is slow."""
        if not isinstance(body, dict):
            return body
        known = {name: body[name] for name in cls.model_fields if name in body}
        unknown = islice((key for key in body if key not in known), MOST_FAULTS)
        return known | {key: body[key] for key in unknown}


class Page(Reply, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="The `cursor` for the next page; null on the last.")


class Problem(Reply):
    detail: str = Field(description="What is wrong, in words.")


class Signed(Body):
    name: str = Field(min_length=1, max_length=MAX_NAME_LENGTH, description="Who does this.")


def followed_by(method: str | None) -> Followed:
    """What is measured under a tag, or by a calibration, of this method."""
    return "peak_charge" if method == PEAK else "gain"


def _parse_time(text: object) -> datetime:
    try:
        # An unescaped "+" in a query string arrives as a space.
        return datetime.fromisoformat(re.sub(r"(:[\d.]+) (\d\d:?\d\d)$", r"\1+\2", str(text)))
    except ValueError:
        raise ValueError("not a time such as 2026-03-01T22:00:00Z") from None


def _time_to_look_up(text: object) -> datetime:
    moment = _parse_time(text)
    try:
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except OverflowError:
        raise ValueError("is outside the calendar") from None


def _time_to_store(text: object) -> datetime:
    moment = _parse_time(text)
    if moment.tzinfo is None:
        raise ValueError("needs a time zone, as in 2026-03-01T22:00:00Z")
    if not 1950 <= moment.year < 2200:  # Any other year is a mistake, such as a wrong epoch.
        raise ValueError("must lie between the years 1950 and 2200")
    return moment.astimezone(UTC)


QueryTime = Annotated[datetime, BeforeValidator(_time_to_look_up)]
BodyTime = Annotated[datetime, BeforeValidator(_time_to_store)]
