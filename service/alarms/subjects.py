"""Whose alarm it is."""

from dataclasses import dataclass
from typing import Self

from pmtbench.service.store.alarm_tables import Alarm


@dataclass(frozen=True)
class Subject:
    """A tube, a bench or, with neither, the whole service."""

    tube_id: int | None = None
    bench: str | None = None

    @property
    def key(self) -> str:
        if self.tube_id is not None:
            return f"tube:{self.tube_id}"
        return "service" if self.bench is None else f"bench:{self.bench}"

    @classmethod
    def from_key(cls, key: str) -> Self:
        sort, _, name = key.partition(":")
        return cls(int(name) if sort == "tube" else None, name if sort == "bench" else None)


def subject_name(alarm: Alarm) -> str:
    return alarm.tube.serial if alarm.tube else alarm.bench or "service"
