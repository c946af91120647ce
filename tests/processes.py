"""pmtbench as users run it: in processes of its own."""

import json
import re
import subprocess
import sys
import time
from contextlib import contextmanager

PMTBENCH = [sys.executable, "-m", "pmtbench.service"]


@contextmanager
def running(*arguments, **options):
    process = subprocess.Popen(
        [*PMTBENCH, *map(str, arguments)], stdout=subprocess.PIPE, text=True, **options
    )
    with process:
        try:
            yield process
        finally:
            process.terminate()


def served_url(process):
    line = process.stdout.readline()
    assert line.startswith("Serving on"), f"it ended with {process.poll()}"
    return re.search(r"http://\S+", line)[0]


@contextmanager
def fast_simulator():
    """Gives what `pmtbench simulate` announces."""
    ports = ("--scope-port", 0, "--generator-port", 0)
    with running("simulate", "--fast", "--json", "--seed", 1, *ports) as process:
        yield json.loads(process.stdout.readline())


def eventually(find):
    """Waits for a true value, for as long as the test's own timeout lets it."""
    while not (found := find()):
        time.sleep(0.1)
    return found
