import logging
import os
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_terminal_summary(terminalreporter):
    """Skips by reason, and not a line for each test."""
    skipped = terminalreporter.stats.get("skipped", [])
    reasons = Counter(report.longrepr[-1].removeprefix("Skipped: ") for report in skipped)
    for reason, count in reasons.most_common():
        terminalreporter.line(f"{count} skipped: {reason}", yellow=True)


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("PMTBENCH_REFERENCE_DATA")
    if not folder:
        pytest.skip("PMTBENCH_REFERENCE_DATA is unset: measured spectra are not in the repository")
    return Path(folder).resolve()


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run `pmtbench ARGUMENTS` in this process; gives returncode, stdout and stderr."""
    from subprocess import CompletedProcess

    from pmtbench.service.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return CompletedProcess(arguments, stop.value.code, *capsys.readouterr())

    # A command sets the log up for its process, which here would silence later tests.
    logger = logging.getLogger("pmtbench")
    monkeypatch.setattr(logger, "handlers", list(logger.handlers))
    level = logger.level
    yield run
    logger.setLevel(level)
