"""Whole lines from a pipe or from a file that is still being written."""

import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

LONGEST = 200_000
"""A line is cut off after this many bytes, so that a stream with no line ends cannot fill the memory."""


def whole_lines(read: Callable[[], bytes], complain: Callable[[str], None]) -> Iterator[bytes]:
    """The lines of a stream that ends when `read` gives nothing. A last line with no end may be half written."""
    pending, after_return = b"", False
    while chunk := read():
        pending += chunk.removeprefix(b"\n") if after_return else chunk
        lines, after_return = pending.splitlines(keepends=True), chunk.endswith(b"\r")
        pending = lines.pop()[:LONGEST] if lines and not lines[-1].endswith((b"\n", b"\r")) else b""
        yield from lines
    if pending.strip():
        complain(f"the last line, {pending[:40].decode(errors='replace')!r}, has no line end and may be half written")


def follow(path: Path, file: BinaryIO, complain: Callable[[str], None]) -> bytes:
    """Wait for more of a file. Gives nothing once the file has been replaced or cut short."""
    while not (chunk := file.read(65_536)):
        time.sleep(0.05)
        if path.exists() and (
            path.stat().st_size < file.tell() or path.stat().st_ino != os.fstat(file.fileno()).st_ino
        ):
            complain(f"{path} was replaced or cut short, and is read again from the top")
            return b""
    return chunk
