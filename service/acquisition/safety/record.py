"""What safety depends on, kept on local disk so that it outlives the process and the database."""

import threading
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pydantic import AwareDatetime, BaseModel, ConfigDict

from pmtbench.service.acquisition.ownership import file_key, lock_folder
from pmtbench.service.acquisition.storage.durable_files import write_durably
from pmtbench.service.config import Config


class SafetyStop(BaseModel):
    model_config = ConfigDict(frozen=True)

    at: AwareDatetime
    cause: str

    @property
    def message(self) -> str:
        return f"Stopped for safety. {self.cause}"


class SafetyFacts(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    edition: int = 0  # Tells the newer of two copies.
    is_armed: bool = False  # The light source may be on.
    powered: frozenset[int] = frozenset()  # Supply channels that the next stand-down must park.
    seen_on: frozenset[int] = frozenset()  # We switched these on: if one is off, it was not us.
    stop: SafetyStop | None = None  # Until it is acknowledged.

    @property
    def is_in_use(self) -> bool:
        return self.is_armed or bool(self.powered)


class SafetyRecord:
    """Lies in the spool folder or, while that cannot be written, beside the bench's locks."""

    def __init__(self, config: Config) -> None:
        name = f"{file_key(config.require_bench().name)}.safety"
        self.path = Path(config.database.spool_folder) / name
        self._places = (self.path, lock_folder() / f"{file_key(str(self.path))}.safety")
        self._lock = threading.Lock()
        self.failure: OSError | None = None  # Why `facts` are not on disk, if they are not.
        channels = frozenset(tube.supply_channel for tube in config.tubes) - {None}
        copies = [facts for path in self._places if (facts := _read(path, channels))]
        self.facts = max(copies, key=lambda facts: facts.edition, default=SafetyFacts())

    @property
    def stop(self) -> SafetyStop | None:
        return self.facts.stop

    def note(self, **changes: object) -> None:
        """Never raises, for a full disk is no reason to leave anything on. See `failure`."""
        with self._lock:
            facts = self.facts.model_copy(update=changes)
            if facts != self.facts or self.failure:
                self.facts = facts.model_copy(update={"edition": facts.edition + 1})
                self.failure = self._write()

    def _write(self) -> OSError | None:
        failures = []
        for path in self._places:
            try:
                write_durably(path, self.facts.model_dump_json())
            except OSError as failure:
                failures.append(failure)
                continue
            for other in set(self._places) - {path}:
                with suppress(OSError):
                    other.unlink()
            return None
        return failures[0]


def _read(path: Path, channels: frozenset[int | None]) -> SafetyFacts | None:
    """What a damaged record said is not known, so it stands for the worst."""
    try:
        return SafetyFacts.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError):
        cause = f"The safety record {path} cannot be read, and may have held a stop."
        stop = SafetyStop(at=_changed_at(path), cause=f"{cause} Check the dark box and the tubes.")
        return SafetyFacts.model_validate({"powered": channels, "stop": stop})


def _changed_at(path: Path) -> datetime:
    """The same at each start, so that one damaged file is one stop."""
    with suppress(OSError):
        return datetime.fromtimestamp(path.stat().st_mtime, UTC)
    return datetime.now(UTC)
