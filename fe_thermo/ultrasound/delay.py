"""Cut echoes out of traces, and measure the delay between two. Both work on many at once, for speed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe_thermo.physics.arrays import Array
from fe_thermo.ultrasound.pulse import GRID, Pulse, Spectrum, flat_top, interpolated_peaks
from fe_thermo.ultrasound.repair import restored_spectra

CLOSE = 4.0
"""Echoes fewer pulse lengths apart than this run together behind the matched filter."""
OVERLAP = 0.02
"""The distortion from which an echo is taken to have another under it."""
NEAR_ZERO = np.arange(-5, 6)
HALF_CYCLES = np.arange(-4, 5)
"""The crests and troughs of a correlation that are kept, counted from the crest nearest its envelope's peak."""


@dataclass(frozen=True, eq=False)
class Arrival:
    """One echo.

    Attributes:
        position: The peak of its envelope.
        amplitude: The height of that peak behind the matched filter.
        spectrum: Its spectrum within the pulse's band, with `position` as the origin of time.
    """

    position: float
    amplitude: float
    spectrum: Spectrum


@dataclass(frozen=True, eq=False)
class Match:
    """How a later echo lines up with an earlier one.

    Attributes:
        envelope: The delay at which their envelopes agree best: coarse, but free of whole-cycle doubt.
        extrema: The delays at the `HALF_CYCLES`: each precise, and one of them right.
        period: The length of a cycle.
        correlation: The peak of the envelope of their normalised correlation, from 0 to 1.
        misfit: The share of the later echo's energy that is no copy of the earlier one, even with a tilted spectrum.
    """

    envelope: float
    extrema: Array
    period: float
    correlation: float
    misfit: float

    @property
    def delay(self) -> float:
        """The extremum nearest the envelope's peak: the best delay that this one pair can give."""
        return float(self.extrema[np.abs(self.extrema - self.envelope).argmin()])

    @property
    def inverted(self) -> bool:
        """Whether the later echo is nearer to the earlier one upside down."""
        return bool(HALF_CYCLES[np.abs(self.extrema - self.envelope).argmin()] % 2)

    def distortion(self, variance: float) -> float:
        """The misfit beyond what noise could give: the energy of any echo that overlaps one of the two.

        `variance` is Σ (noise / amplitude)² over both. Noise alone gives a misfit of about 8 times that, on average.
        """
        return max(self.misfit - 25 * variance, 0.0)


def cut_echoes(traces: Sequence[Array], near: Array, room: Array, reach: float, pulse: Pulse) -> list[Arrival | None]:
    """The strongest echo in each trace, or None where none peaks within reach.

    Args:
        traces: The samples of each.
        near: Where to look in each.
        room: How far away each echo's neighbours are, which its window must keep out.
        reach: How far to look either side.
        pulse: The echoes' shape.
    """
    firsts = np.rint(near).astype(int) - pulse.size // 2
    places = firsts[:, None] + np.arange(pulse.size)
    stretches = np.array([samples.take(own, mode="clip") for samples, own in zip(traces, places, strict=True)])
    spectra = restored_spectra(stretches, pulse)[:, pulse.band] * (2 / pulse.size)
    step = pulse.size / GRID
    span = int(reach / step) + 2
    filters = np.where(room[:, None] < CLOSE * pulse.width, pulse.sharp, pulse.matched)
    envelopes = np.abs((spectra * filters) @ pulse.waves[GRID // 2 - span : GRID // 2 + span + 1].T)
    tops = interpolated_peaks(envelopes)
    centres = step * (GRID // 2 - span + tops)
    amplitudes = np.abs((spectra * pulse.phasors(centres)) @ pulse.matched)
    windows = flat_top(pulse.grid - centres[:, None], np.minimum(2.5 * pulse.width, 0.55 * room)[:, None])
    spectra = ((spectra * pulse.passband) @ pulse.waves.T * windows) @ pulse.waves.conj() * pulse.phasors(centres)
    positions, ends = firsts + centres, np.array([samples.size for samples in traces])
    whole = (pulse.width <= positions) & (positions <= ends - pulse.width)
    found = whole & (amplitudes > 0) & (np.abs(tops - span) < span - 0.5)
    arrivals = map(Arrival, positions.tolist(), amplitudes.tolist(), spectra)
    return [arrival if peaks else None for arrival, peaks in zip(arrivals, found, strict=True)]


def ideal_echo(pulse: Pulse, position: float) -> Arrival:
    """A symmetric pulse, against which an echo with no partner is timed."""
    return Arrival(position, np.inf, pulse.matched.astype(complex))


def match_echoes(pairs: Sequence[tuple[Arrival, Arrival]], pulse: Pulse) -> list[Match]:
    """Correlate each pair of an earlier and a later echo.

    The correlation is a Fourier series, exact between the samples, and Newton's method finds its turning points.
    A parabola through sampled values would instead pull each delay towards a whole number of samples.
    """
    omega = pulse.omega
    spectra = np.array([[echo.spectrum for echo in pair] for pair in pairs]).reshape(-1, 2, omega.size)
    spectra = spectra / np.linalg.norm(spectra, axis=2, keepdims=True)
    cross = spectra[:, 1] * spectra[:, 0].conj()
    # Times count from each envelope's peak, so the correlation's envelope peaks near no lag.
    peaks = (interpolated_peaks(np.abs(cross @ pulse.waves[NEAR_ZERO].T)) + NEAR_ZERO[0]) * pulse.size / GRID
    terms = cross * pulse.phasors(peaks)
    values = terms.sum(axis=1)
    rates = (terms @ omega / values).real.clip(omega[0], omega[-1])[:, None]
    extrema = peaks[:, None] + (np.pi * HALF_CYCLES - np.angle(values)[:, None]) / rates
    derivatives = np.stack([1j * omega * cross, -(omega**2) * cross], axis=2)
    for _ in range(2):
        slopes, curvatures = np.moveaxis((pulse.phasors(extrema) @ derivatives).real, 2, 0)
        extrema -= np.clip(slopes / curvatures, -0.5 / rates, 0.5 / rates)
    apart = np.array([later.position - earlier.position for earlier, later in pairs])
    periods, correlations = 2 * np.pi / rates[:, 0], np.minimum(np.abs(values), 1.0)
    # Damping tilts the spectrum. That is the component along (ω − ω̄) times the earlier echo, orthogonal to the echo.
    power = np.abs(spectra[:, 0]) ** 2
    offsets = omega - (power @ omega)[:, None]
    tilts = np.abs(np.sum(terms * offsets, axis=1)) ** 2 / np.sum(power * offsets**2, axis=1)
    misfits = np.maximum(1 - correlations**2 - tilts, 0).tolist()
    envelopes, extrema = (apart + peaks).tolist(), apart[:, None] + extrema
    return list(map(Match, envelopes, extrema, periods.tolist(), correlations.tolist(), misfits))
