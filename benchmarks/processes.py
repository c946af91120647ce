"""Runs a command and measures it, with all its child processes."""

import os
import subprocess
import tempfile
import time
from contextlib import suppress
from typing import NamedTuple

import psutil


class Watched(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float  # The most that was resident at once.
    output: str


def run_watched(command: list[str], folder: str | None = None) -> Watched:
    started, before, peak = time.perf_counter(), os.times(), 0
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen(command, stdout=output, cwd=folder)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        seconds, after = time.perf_counter() - started, os.times()
        output.seek(0)
        return Watched(seconds, sum(after[2:4]) - sum(before[2:4]), peak / 1e6, output.read())
