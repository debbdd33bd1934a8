"""The clock by which deadlines fall. It runs only while the ISO could have heard an answer."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Its owner reads it at least this often, so a far longer gap shows that the ISO was stopped.
TICK_S = 0.25
_LONGEST_GAP_S = 2 * TICK_S
# After a stop, answers wait in sockets and connections have to be made again.
_RECOVERY_S = 3.0
# Not zero, so that deadlines still fall on a machine that stalls all the time.
_RECOVERY_PACE = 0.05


class ListeningClock:
    def __init__(self, wall: Callable[[], float] = time.monotonic) -> None:
        self._wall = wall
        self._now = 0.0
        self._read_at = self._recovered_at = wall()

    def now(self) -> float:
        last, self._read_at = self._read_at, self._wall()
        gap_s = self._read_at - last
        if gap_s > _LONGEST_GAP_S:
            self._recovered_at = self._read_at + min(gap_s, _RECOVERY_S)
        is_recovering = self._read_at < self._recovered_at
        self._now += min(gap_s, _LONGEST_GAP_S) * (_RECOVERY_PACE if is_recovering else 1.0)
        return self._now

    def sleep_s(self, until: float) -> float:
        """How long to sleep before reading it again."""
        left_s = until - self.now()
        is_recovering = self._read_at < self._recovered_at
        return min(left_s / (_RECOVERY_PACE if is_recovering else 1.0), TICK_S)

    @contextmanager
    def stopped(self) -> Iterator[None]:
        """For the ISO's own work, so that a long solve eats no one's deadline."""
        self.now()
        try:
            yield
        finally:
            self._read_at = self._wall()
