"""Run the real commands, on folders and ports that the test made."""

import json
import re
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

from nashgrid.deploy.issue import split
from producer_client.producer import Recipe

PATIENCE_S = 60
NASHGRID = [sys.executable, "-m", "nashgrid"]

GATE = """
import os, time
from pathlib import Path
from producer_client import Strategy

class Gate(Strategy):
    "Honest, but on reaching one method it writes its process id and waits for a file."

    def __init__(self, folder, method):
        self.folder, self.method = Path(folder), method

    def pause(self, method):
        if method == self.method and not (self.folder / "go").exists():
            (self.folder / "pid").write_text(str(os.getpid()))
            (self.folder / "pid").rename(self.folder / "reached")
            while not (self.folder / "go").exists():
                time.sleep(0.01)

    def answer(self, *arguments):
        self.pause("answer")
        return super().answer(*arguments)

    def gain(self, *arguments):
        self.pause("gain")
        return super().gain(*arguments)

    def notice(self, *arguments):
        self.pause("notice")

    def learn(self, *arguments):
        self.pause("learn")
"""


class Gate:
    """Stops one producer at a chosen point, so that a test can act in a known phase."""

    def __init__(self, folder, method):
        (folder / "gate.py").write_text(GATE)
        self.folder = folder
        self.recipe = Recipe("Gate", folder / "gate.py", {"folder": str(folder), "method": method})

    def on(self, scenario, name):
        gated = replace(scenario.producers[name], strategy=self.recipe)
        return replace(scenario, producers={**scenario.producers, name: gated})

    def reached(self):
        """Returns the stopped producer's process id."""
        wait_for((self.folder / "reached").exists)
        return int((self.folder / "reached").read_text())

    def open(self):
        (self.folder / "go").touch()


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def is_dead(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def holds(process, needles):
    with Path(f"/proc/{process.pid}/mem").open("rb", buffering=0) as memory:
        for line in Path(f"/proc/{process.pid}/maps").read_text().splitlines():
            if found := re.match(r"(\w+)-(\w+) rw", line):
                start_at, end_at = (int(part, 16) for part in found.groups())
                with suppress(OSError):
                    memory.seek(start_at)
                    data = memory.read(end_at - start_at)
                    if any(needle in data for needle in needles):
                        return True
    return False


def command(*arguments, prefix=(), **options):
    done = subprocess.run(
        [*prefix, *NASHGRID, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
        **options,
    )
    assert "Traceback" not in done.stderr
    return done


def start(*arguments, **streams):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.Popen([*NASHGRID, *map(str, arguments)], text=True, **pipes)


def finished(process):
    """Its exit status, the JSON that it printed, and its standard error."""
    out, err = process.communicate(timeout=PATIENCE_S)
    assert "Traceback" not in err
    return process.returncode, json.loads(out), err


def logged(process, pattern):
    """Read its standard error up to a line that matches."""
    for line in process.stderr:
        if found := re.search(pattern, line):
            return found
    raise AssertionError(f"the log ended without {pattern!r}")


class Deployment:
    """A split scenario, and the processes started from it."""

    def __init__(self, scenario, folder):
        self.folder, self.started = folder / "market", []
        self.journal = self.folder / "iso" / "journal.db"
        split(scenario, self.folder)
        # Bound but not listening, so that the port stays this test's own between restarts.
        self._reserved = socket.socket()
        self._reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reserved.bind(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._reserved.getsockname()[1]}"

    def iso(self, *flags, **streams):
        words = ("iso", self.folder / "iso", "--listen", self.address, "--json", *flags)
        self.started.append(start(*words, **streams))
        return self.started[-1]

    def producer(self, name, flags=("--json",), **streams):
        words = ("producer", self.folder / name, "--iso", self.address, *flags)
        self.started.append(start(*words, **streams))
        return self.started[-1]

    def close(self):
        self._reserved.close()
        for process in self.started:
            process.kill()
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout, process.stderr)):
                pipe.close()
