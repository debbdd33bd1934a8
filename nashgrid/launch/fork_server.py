"""Starts children from a clean interpreter, and makes sure that none outlives the launcher.

The server imports what every child needs and then only forks. Each child gets its work over a
socket of its own, which the server never reads, so no cost is ever in the memory that they share.
`multiprocessing` is no use here: its children import the user's main script, costs and all.
"""

import gc
import os
import select
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection

from nashgrid.launch.child import allow_many_files, environment, work

PRODUCER = "nashgrid.launch.producer_child"


class ForkServer:
    """The launcher's handle. Start it early: the server's imports overlap the launcher's work."""

    def __init__(self, preload: str = PRODUCER) -> None:
        allow_many_files()
        self._control, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno()), preload],
                pass_fds=[theirs.fileno()],
                env=environment(),
                stdin=subprocess.DEVNULL,
                # A strategy's print() must not end up in the launcher's JSON.
                stdout=2,
                # Ctrl-C goes to the launcher alone, which then stops everyone in good order.
                start_new_session=True,
            )

    def spawn(self) -> Connection:
        """A new child. Send it `(module, *arguments)`; it calls `module.main(channel, ...)`."""
        ours, theirs = socket.socketpair()
        with theirs:
            socket.send_fds(self._control, [b"+"], [theirs.fileno()])
        return Connection(ours.detach())

    def close(self) -> None:
        """Kill and reap every child. The server does the same if the launcher dies."""
        self._control.close()
        if self._process.returncode is None and self._process.wait() != 0:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)


def _serve(control: socket.socket, preload: str) -> None:
    gc.disable()
    import_module(preload)
    # The collector would touch, and so copy, every shared page in every child.
    gc.freeze()
    children: list[int] = []
    hung_up = select.poll()
    hung_up.register(control, select.POLLHUP)
    try:
        # Requests that were waiting when the launcher died are not served.
        while (descriptors := socket.recv_fds(control, 1, 1)[1]) and not hung_up.poll(0):
            if (pid := os.fork()) == 0:
                control.close()
                gc.set_threshold(20_000)
                gc.enable()
                work(Connection(descriptors[0]))
            children.append(pid)
            os.close(descriptors[0])
    finally:
        # Nothing was reaped before now, so none of these ids can have passed to a stranger.
        for pid in children:
            os.kill(pid, signal.SIGKILL)
        for pid in children:
            os.waitpid(pid, 0)


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])), sys.argv[2])
    os._exit(0)
