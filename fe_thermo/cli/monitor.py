"""`fe-thermo monitor`: record lines in, history.csv lines out."""

from __future__ import annotations

import argparse
import json
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fe_thermo.cli.arguments import quantity
from fe_thermo.errors import InputError
from fe_thermo.io.atomic import atomic_path, require_writable
from fe_thermo.io.records.lines import follow, whole_lines
from fe_thermo.requirements import require_dolfinx

if TYPE_CHECKING:
    from fe_thermo.inverse.monitor.monitor import Sample

SAVE_EVERY = 10.0
"""Seconds between saves of the state, which is what a power cut can cost."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE", help="the case file of a 1D wall")
    parser.add_argument("--follow", type=Path, metavar="FILE", help="read a growing file in place of standard input")
    parser.add_argument(
        "--lag", type=quantity("time"), default=0.0, metavar="TIME", help="hold each result back this long to refine it"
    )
    parser.add_argument(
        "--state", type=Path, metavar="FILE", help="save the state here, and resume from it if it exists"
    )


def run(args: argparse.Namespace) -> int:
    stop = _Stop()
    from fe_thermo.io.case.reading import read_case
    from fe_thermo.io.records.stream import BadLineError, RecordStream
    from fe_thermo.io.results.writing import COLUMNS

    case = read_case(args.case)
    saved = _load(args.state, (*case.inputs, *filter(None, [args.follow])))
    require_dolfinx()
    from fe_thermo.inverse.monitor.monitor import Monitor

    def open_stream(state: Any) -> RecordStream:
        return RecordStream(
            case.columns, source=str(args.follow or "standard input"), state=state, **case.record_options
        )

    def save() -> None:
        with atomic_path(args.state) as path:
            path.write_text(json.dumps({"monitor": monitor.state, "stream": stream.state}), encoding="utf-8")

    try:
        stream = open_stream(saved.get("stream"))
        monitor = Monitor(
            case.wall,
            case.sensors,
            case.estimate,
            lag=args.lag,
            state=saved.get("monitor"),
            numerics=case.numerics,
            uncertainty=case.uncertainty,
        )
    except InputError as error:
        raise InputError(f"{args.case}{f' with {args.state}' * bool(saved)}: {error}") from error

    seen, last_save = bool(saved), time.monotonic()
    try:
        if not saved:
            print(",".join(["time_s", *COLUMNS]), flush=True)
        for line in _lines(args.follow, stop.interruptible):
            if line is None:
                stream = open_stream(stream.state)
                continue
            try:
                if sample := stream.feed(line):
                    seen = True
                    _write(monitor.feed(*sample))
            except BadLineError as error:
                _complain(f"{error} (skipped)")
            if args.state and time.monotonic() > last_save + SAVE_EVERY:
                save()
                last_save = time.monotonic()
            if stop.wanted:
                break
        if not args.state:
            _write(monitor.finish())
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more as it exits.
        stop.wanted = True
    if not (seen or stop.wanted):
        raise InputError(f"standard input held no row with a time and the columns {list(case.columns)}")
    if args.state:
        save()
    return 0


class _Stop:
    """Ctrl-C or SIGTERM ends a wait for input at once, but lets a sample be finished."""

    def __init__(self) -> None:
        self.wanted = self._waiting = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._handle)

    def interruptible(self, read: Callable[[], bytes]) -> bytes:
        self._waiting = True
        try:
            if self.wanted:
                raise KeyboardInterrupt
            return read()
        finally:
            self._waiting = False

    def _handle(self, *_: object) -> None:
        self.wanted = True
        if self._waiting:
            raise KeyboardInterrupt


def _lines(path: Path | None, wait: Callable[[Callable[[], bytes]], bytes]) -> Iterator[bytes | None]:
    """The input's lines until it ends or a stop is wanted; None each time that a followed file begins again."""
    with suppress(KeyboardInterrupt):
        if path is None:
            yield from whole_lines(partial(wait, partial(os.read, sys.stdin.fileno(), 65_536)), _complain)
        while path is not None:
            with path.open("rb", buffering=0) as file:
                yield from whole_lines(partial(wait, partial(follow, path, file, _complain)), _complain)
            yield None


def _load(path: Path | None, inputs: tuple[Path, ...]) -> dict[str, Any]:
    if path is None:
        return {}
    require_writable(path, inputs=inputs)
    if not path.exists():
        return {}
    with suppress(ValueError):
        saved = json.loads(path.read_bytes())
        if isinstance(saved, dict) and all(isinstance(saved.get(part), dict) for part in ("monitor", "stream")):
            return saved
    raise InputError(f"{path} is not a monitor's state, and is left as it is: give --state another file")


def _write(samples: list[Sample]) -> None:
    from fe_thermo.io.results.writing import COLUMNS, cell

    for sample in samples:
        for notice in sample.warnings:
            _complain(f"warning ({notice.code}): {notice.message}")
        print(
            ",".join([f"{sample.time:.15g}", *(cell(getattr(sample, name)) for name in COLUMNS.values())]), flush=True
        )


def _complain(message: str) -> None:
    print(f"fe-thermo: {message}", file=sys.stderr, flush=True)
