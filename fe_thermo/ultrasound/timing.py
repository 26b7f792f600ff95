"""Echo times from a series of A-scans."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from fe_thermo.errors import InputError
from fe_thermo.physics.arrays import Array, Mask
from fe_thermo.physics.checks import require_positive
from fe_thermo.readings.record import Record
from fe_thermo.ultrasound.cycles import choose_cycles
from fe_thermo.ultrasound.delay import HALF_CYCLES
from fe_thermo.ultrasound.pulse import AScan
from fe_thermo.ultrasound.tracking import EchoTracker, Pick

POOR_QUALITY = 0.9


@dataclass(frozen=True, eq=False)
class Example:
    """One trace, with the places and the length, in s, of the echoes that were timed in it."""

    number: int
    scan: AScan
    echoes: tuple[float, ...] = ()
    width: float = 0.0


@dataclass(frozen=True, eq=False)
class EchoTimes:
    """One reading for each trace.

    Attributes:
        times: When each trace was taken, in s.
        tof: The echo time in s; NaN where the trace has no usable echo.
        quality: How alike the two echoes are, from 0 to 1; NaN where `tof` is.
        warnings: Reasons to doubt the readings.
        examples: The first and the last trace that gave a reading, or the first trace if none did.
    """

    times: Array
    tof: Array
    quality: Array
    warnings: tuple[str, ...]
    examples: tuple[Example, ...]

    @property
    def record(self) -> Record:
        """The readings as the columns "tof", in µs, and "quality"."""
        columns = {"tof": np.round(1e6 * self.tof, 8), "quality": np.round(self.quality, 4)}
        return Record(self.times, columns, {"tof": "us"}, "the echo times")


def time_echoes(
    traces: Iterable[AScan | ArrayLike],
    *,
    sample_rate: float | None = None,
    interval: float | None = None,
    gate: tuple[float, float] | None = None,
    first_echo: bool = False,
) -> EchoTimes:
    """Time one back-wall echo to the next in each trace. The traces are taken a few at a time, and not kept.

    Args:
        traces: The traces in the order of taking: from `read_ascans`, or rows of samples that start at the trigger.
        sample_rate: The sample rate of such rows, in Hz.
        interval: The time from one trace to the next in s, in place of their own times.
        gate: The times after the trigger, in s, between which to look for the echoes. Once found they are followed,
            also out of the gate.
        first_echo: Time the first back-wall echo from the trigger. The readings then include the probe delay.
    """
    require_positive("the interval", interval)
    if gate is not None and not gate[0] < gate[1]:
        raise InputError(f"the gate must start before it ends, not run from {_span(*gate)}")
    tracker = EchoTracker(gate, first_echo)
    stamps, rows, examples = array("d"), array("d"), list[Example]()
    with threadpool_limits(1):  # On matrices this small, threads cost several times what they save.
        for number, (scan, pick) in enumerate(tracker.picks(_as_scan(trace, sample_rate) for trace in traces)):
            _require_overlap(gate, scan, number)
            stamps.append(np.nan if scan.time is None else scan.time)
            if pick:
                examples[1 if rows else 0 :] = [_example(number, scan, pick)]
                match = pick.match
                lengths = np.array([match.envelope, match.period, pick.envelope_std, *match.extrema]) / scan.sample_rate
                rows.extend([number, match.correlation, *lengths.tolist()])
            elif not examples:
                examples = [Example(number, scan)]
    if not stamps:
        raise InputError("there are no traces to time")

    times, warnings = _times(np.array(stamps), interval)
    tof, quality = np.full((2, len(times)), np.nan)
    if rows:
        table = np.array(rows).reshape(-1, 5 + HALF_CYCLES.size)
        numbers, correlation, envelope, period, envelope_std = table[:, :5].T
        delay, unsure = choose_cycles(table[:, 5:], envelope, period, envelope_std)
        if first_echo:  # No crest is the echo's own time, so the series is tied to the peak of its envelope.
            delay += np.average(envelope - delay, weights=1 / (envelope_std**2 + (0.02 * period) ** 2))
        tof[numbers.astype(int)], quality[numbers.astype(int)] = delay, correlation
        warnings += _warnings(numbers, delay, unsure, (correlation < POOR_QUALITY) & (not first_echo))
    warnings += sorted(tracker.warnings) + _missing(tof, first_echo)
    return EchoTimes(times, tof, quality, tuple(warnings), tuple(examples))


def _as_scan(trace: AScan | ArrayLike, sample_rate: float | None) -> AScan:
    if isinstance(trace, AScan):
        return trace
    if sample_rate is None:
        raise InputError("rows of samples need a sample_rate, in Hz")
    return AScan(np.array(trace, dtype=float), sample_rate)


def _require_overlap(gate: tuple[float, float] | None, scan: AScan, number: int) -> None:
    if gate is not None and not (scan.index(gate[1]) > 0 and scan.index(gate[0]) < scan.samples.size):
        covered = _span(scan.start, scan.start + scan.samples.size / scan.sample_rate)
        raise InputError(
            f"the gate, {_span(*gate)}, misses trace {number + 1}, which covers {covered}: "
            "give the gate with its unit, as in 34us"
        )


def _example(number: int, scan: AScan, pick: Pick) -> Example:
    echoes = tuple(scan.start + echo.position / scan.sample_rate for echo in pick.echoes)
    return Example(number, scan, echoes, pick.pulse.width / scan.sample_rate)


def _times(stamps: Array, interval: float | None) -> tuple[Array, list[str]]:
    if interval is None and (np.diff(stamps) > 0).all():
        return np.round(np.nan_to_num(stamps - stamps[0]), 7), []
    unknown = "The traces carry no rising times and no interval was given, so the time column counts them from 0."
    return np.round(np.arange(len(stamps)) * (interval or 1.0), 12), [] if interval else [unknown]


def _warnings(numbers: Array, delay: Array, unsure: Mask, poor: Mask) -> list[str]:
    """Warnings about the traces that gave a reading."""
    jumps = np.abs(np.diff(delay, prepend=delay[0])) > 0.2 * delay
    checks = (
        (unsure, "The echoes in {} are so faint that the reading may be a cycle off. Average more shots a trace."),
        (
            poor,
            f"The quality is under {POOR_QUALITY} in {{}}: noise or an overlapping echo may have moved the reading.",
        ),
        (jumps, "The echo time jumps by over 20 % at {}. Unless the specimen changed there, set a gate."),
    )
    return [message.format(_traces(numbers[where])) for where, message in checks if where.any()]


def _missing(tof: Array, first_echo: bool) -> list[str]:
    missing = np.flatnonzero(np.isnan(tof))
    if missing.size < tof.size:
        return [f"There is no usable echo, and so no reading, in {_traces(missing)}."] if missing.size else []
    if first_echo:
        return ["No trace has an echo that stands out from the noise. Look at the plot, and check any gate."]
    return [
        "No trace has two like echoes that stand out from the noise. Look at the plot: a gate must hold two "
        "back-wall echoes, and a lone one can be timed from the trigger with --first-echo."
    ]


def _traces(numbers: np.ndarray) -> str:
    """Traces as people count them, from one."""
    listed = ", ".join(f"{number + 1:.0f}" for number in numbers[:5])
    if len(numbers) == 1:
        return f"trace {listed}"
    return f"traces {listed}" + (f" and {len(numbers) - 5} more" if len(numbers) > 5 else "")


def _span(start: float, end: float) -> str:
    return f"{1e6 * start:g} to {1e6 * end:g} µs"
