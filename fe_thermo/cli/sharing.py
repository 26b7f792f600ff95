"""Sharing independent tasks among ranks: each takes the next as soon as it is free.

The first rank works too, while a thread of its own hands out the tasks. A counter in one-sided MPI would stall the
others for as long as that rank makes no MPI call.
"""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from mpi4py import MPI

PAUSE = 0.005
"""Seconds between looks for a message. MPI's own waiting keeps a core busy, and is deaf to Ctrl-C."""


def share[T, R](comm: MPI.Comm, tasks: Sequence[T], work: Callable[[T], R], collect: Callable[[T, R], None]) -> None:
    """Call `work` on one rank for each task, and `collect` on the first as each ends, one call at a time. Collective.

    Every rank must hold the same tasks. They are begun in their order.
    """
    comm = comm.Dup()
    if comm.rank == 0:
        _lead(comm, tasks, work, collect)
        for rank in range(1, comm.size):
            comm.send(None, rank)
    else:
        comm.send(None, 0)
        while (index := _next_order(comm)) is not None:
            comm.send((index, work(tasks[index])), 0)
    comm.Free()


def _next_order(comm: MPI.Comm) -> int | None:
    while not comm.iprobe(0):
        time.sleep(PAUSE)
    return comm.recv(source=0)


def _lead[T, R](comm: MPI.Comm, tasks: Sequence[T], work: Callable[[T], R], collect: Callable[[T, R], None]) -> None:
    waiting, turn, stopped = iter(range(len(tasks))), threading.Lock(), threading.Event()

    def exchange(done: tuple[int, R] | None) -> int | None:
        """Take in a finished task, and give out the next."""
        with turn:
            if done is not None:
                collect(tasks[done[0]], done[1])
            return None if stopped.is_set() else next(waiting, None)

    def serve() -> None:
        busy, status = comm.size - 1, MPI.Status()
        try:
            while busy:
                # A message may show only at the second look, after MPI has had a call in which to take it in.
                if comm.iprobe(status=status) or comm.iprobe(status=status):
                    if (index := exchange(comm.recv(source=status.source))) is None:
                        busy -= 1
                    else:
                        comm.send(index, status.source)
                elif stopped.wait(PAUSE):
                    return
        except Exception:
            stopped.set()
            raise

    if comm.size > 1 and MPI.Query_thread() < MPI.THREAD_MULTIPLE:  # With such an MPI, this rank can only serve.
        return serve()
    with ThreadPoolExecutor(1) as thread:
        try:
            index = exchange(None)
            served = thread.submit(serve)
            while index is not None:
                index = exchange((index, work(tasks[index])))
            served.result()
        finally:
            stopped.set()
