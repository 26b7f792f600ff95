"""Running a command under mpirun: one rank speaks, and a failure on any rank ends them all."""

import os
import sys
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from importlib.util import find_spec
from pathlib import Path

LAUNCHER_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
PATIENCE = 2.0
"""Seconds for which a failed rank waits to see whether the others fail too."""


class Ranks:
    """This process among those that were launched together. Collective; a lone process does not load MPI."""

    def __init__(self) -> None:
        self._comm = None
        if any(name in os.environ for name in LAUNCHER_VARIABLES) and find_spec("mpi4py"):
            from mpi4py import MPI

            # A communicator of its own cannot be confused with a collective call in which the others are waiting.
            self._comm = MPI.COMM_WORLD.Dup()
        self.first = self._comm is None or self._comm.rank == 0

    def distinct[T: Hashable](self, value: T) -> list[T]:
        """The different values that the ranks hold, the first rank's first. Collective."""
        return [value] if self._comm is None else list(dict.fromkeys(self._comm.allgather(value)))

    @contextmanager
    def one_voice(self) -> Iterator[None]:
        """Discard what all ranks but the first print."""
        if self.first:
            yield
        else:
            with Path(os.devnull).open("w", encoding="utf-8") as sink, redirect_stdout(sink), redirect_stderr(sink):
                yield

    def fail(self, message: str, status: int) -> int:
        """Print any message once and return the status; if some ranks go on unaware, abort them with it."""
        together = self._all_failed()
        if not together:
            message, status = message or "fe-thermo: one rank left before the others had finished", status or 1
        if message and (self.first or not together):
            print(message, file=sys.stderr, flush=True)
        if self._comm is not None and not together:
            sys.stdout.flush()
            time.sleep(0.2)  # The launcher drops what it has not yet passed on.
            self._comm.Abort(status)
        return status

    def _all_failed(self) -> bool:
        if self._comm is None:
            return True
        arrived = self._comm.Ibarrier()
        deadline = time.monotonic() + PATIENCE * (1 if self.first else 2)
        while not arrived.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        return True
