"""The report that collects what the checks find."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pmtbench.calib.errors import PmtbenchError
from pmtbench.drivers.errors import InstrumentError, SafetyError
from pmtbench.drivers.findings import Finding, Status


class Report:
    """Hands on each finding as it is made, since a whole checkup takes minutes."""

    def __init__(self, show: Callable[[Finding], None]) -> None:
        self._show = show
        self.findings: list[Finding] = []
        self.on_unsafe: Callable[[SafetyError], None] = lambda fault: None

    def add(self, check: str, status: Status, message: str, advice: str | None = None) -> None:
        self.take(Finding(check, status, message, advice))

    def take(self, finding: Finding) -> None:
        self.findings.append(finding)
        self._show(finding)

    def failures(self) -> list[str]:
        failed = (finding.check for finding in self.findings if finding.status == "failed")
        return list(dict.fromkeys(failed))

    @contextmanager
    def trying(self, check: str) -> Iterator[None]:
        """An error of ours in the block becomes the failure of `check`."""
        try:
            yield
        except InstrumentError as error:
            if isinstance(error, SafetyError):
                self.on_unsafe(error)  # Before anything is shown, since a terminal can block.
            who = "" if error.instrument == check else f"{error.instrument}: "
            self.add(check, "failed", who + error.problem, error.advice)
        except PmtbenchError as error:
            self.add(check, "failed", str(error))
