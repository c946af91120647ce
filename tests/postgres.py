"""A throwaway PostgreSQL server on a loopback port.

`python -m tests.postgres COMMAND...` runs a command with PMTBENCH_TEST_POSTGRES set to one.
"""

import os
import random
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def server_programs():
    """The folder of initdb and pg_ctl, or None. Debian keeps them off PATH."""
    on_path = [Path(found).resolve()] if (found := shutil.which("initdb")) else []
    candidates = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True) + on_path
    return candidates[0].parent if candidates else None


def free_port():
    """Below the ports that systems hand out, or any connection could take it before its use."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


class Cluster:
    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="pmtbench-postgres-"))
        self._port = free_port()
        self.url = f"postgresql://pmtbench@127.0.0.1:{self._port}/postgres"
        # PostgreSQL refuses to run as root.
        self._user = "postgres" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run("initdb", "--auth=trust", "--username=pmtbench", "--encoding=UTF8", "--no-sync")
        self.start()
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self._folder)

    def start(self):
        options = f"-p {self._port} -h 127.0.0.1 -k {self._folder} -c fsync=off"
        self._run("pg_ctl", "start", "--wait", "--log=log", f"--options={options}")

    def crash(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def _run(self, program, *arguments):
        subprocess.run(
            [server_programs() / program, *arguments, "--pgdata=data"],
            cwd=self._folder,
            user=self._user,
            stdout=subprocess.DEVNULL,
            check=True,
        )


if __name__ == "__main__":
    with Cluster() as cluster:
        environment = os.environ | {"PMTBENCH_TEST_POSTGRES": cluster.url}
        sys.exit(subprocess.run(sys.argv[1:], env=environment).returncode)
