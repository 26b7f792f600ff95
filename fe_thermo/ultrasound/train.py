"""The model of an echo train, and every train that a trace's echoes can form.

    y(t) = f p(t − t₀) + a Σₖ gᵏ⁻¹ p(t − t₀ − k T),  k = 1, 2, …

The echoes share a pulse p, a period T and a ratio g, whose size is the decay and whose sign is the polarity. The term
in f is an optional front face. With a reflection r at that face and b at the far one, a/f = (1 − r²) b / r and
g = −r b, so a front face shows as a first step whose sign is opposite to that of the others.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np

from fe_thermo.physics.arrays import Array, Mask
from fe_thermo.ultrasound.delay import Arrival, Match, match_echoes
from fe_thermo.ultrasound.pulse import Pulse

LEAST_CORRELATION = 0.7
"""The least correlation between two echoes of one wall."""
GROWTH = 1.5
"""How much stronger than the last an echo may be, as it is near a probe's focus."""
DECAY_CHANGE = 2.0
"""The factor by which the spreading of the beam may change the decay from one step to the next."""
AGREEMENT = 0.035
"""The part of a cycle by which diffraction may set two steps of one train apart."""


@dataclass(frozen=True, eq=False)
class Train:
    """Evenly spaced echoes of one shape, the match of each with the next, and the deviation of the noise."""

    echoes: tuple[Arrival, ...]
    links: tuple[Match, ...]
    noise: float

    @cached_property
    def period(self) -> float:
        """The round trip, from the two echoes that are most alike."""
        return max(self.links, key=lambda link: link.correlation).delay

    @property
    def cycle(self) -> float:
        """The length of a cycle of the pulse."""
        return self.links[0].period

    @cached_property
    def energy(self) -> float:
        """The energy of the weaker echo of each link, added up: one strong echo does not make a train."""
        return sum(min(earlier.amplitude, later.amplitude) ** 2 for earlier, later in pairwise(self.echoes))

    @property
    def has_front_face(self) -> bool:
        """Whether the first step alone has its polarity."""
        return len(self.links) > 1 and self.links[0].inverted != self.links[1].inverted

    @property
    def start(self) -> int:
        """The index of the first back-wall echo: 1 behind a front face, or a leader too strong for the decay."""
        return int(self.has_front_face or self.change_of_decay > DECAY_CHANGE)

    @property
    def change_of_decay(self) -> float:
        """The ratio of amplitudes in the second step over that in the first, which the model makes one."""
        if len(self.links) < 2:
            return 1.0
        a, b, c = (echo.amplitude for echo in self.echoes[:3])
        return (c / b) / (b / a)

    @cached_property
    def distortion(self) -> Array:
        """The distortion of each link."""
        return np.array(list(map(Match.distortion, self.links, self.variances)))

    @cached_property
    def agreement(self) -> Mask:
        """For each two links, whether they give the same period."""
        cycles = np.array([link.delay for link in self.links]) / self.cycle
        deviations = np.sqrt(self.variances + self.variances[:, None]) / (2 * np.pi)
        return np.abs(cycles - cycles[:, None]) < AGREEMENT + 3 * deviations

    @cached_property
    def clearest(self) -> int:
        """The link to time: the wall's first, unless an overlapping echo spoils it or sets it apart from the rest.

        Each link costs its misfit, and more if it starts at a front face or no other link confirms its period. The
        first whose cost is near the least is taken.
        """
        misfits = np.array([link.misfit for link in self.links])
        cost = misfits + 0.02 * (np.arange(misfits.size) < self.start) + 0.03 * (self.agreement.sum(axis=1) < 2)
        return int(np.argmax(cost <= 3 * cost.min() + 1e-3))

    @cached_property
    def variances(self) -> Array:
        """The variance that noise gives the phase of each link."""
        each = np.array([(self.noise / echo.amplitude) ** 2 for echo in self.echoes])
        return each[:-1] + each[1:]


def find_trains(echoes: list[Arrival], pulse: Pulse, noise: float) -> list[Train]:
    """Every train among echoes in order of time, each as long as it goes."""
    pairs = [
        (earlier, later)
        for earlier, later in combinations(echoes, 2)
        if later.position - earlier.position > pulse.width and later.amplitude < GROWTH * earlier.amplitude
    ]
    matches = zip(pairs, match_echoes(pairs, pulse), strict=True)
    links = {pair: match for pair, match in matches if match.correlation > LEAST_CORRELATION}
    positions = np.array([echo.position for echo in echoes])
    trains, used = [], set[tuple[Arrival, Arrival]]()
    for pair in links:
        if pair in used:
            continue
        members = list(pair)
        while True:
            step = members[-1], echoes[np.abs(positions - 2 * members[-1].position + members[-2].position).argmin()]
            if step not in links or abs(links[step].envelope - links[pair].envelope) > 0.5 * pulse.width:
                break
            members.append(step[1])
        used.update(pairwise(members))
        trains.append(Train(tuple(members), tuple(links[step] for step in pairwise(members)), noise))
    return trains
