"""Choose the wall's train among those in a trace, and name the others that could be the wall's."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from fe_thermo.ultrasound.delay import Arrival
from fe_thermo.ultrasound.train import Train

EXPECTED_WITHIN = 0.18
"""The most that the logarithm of a period may differ from that of the expected one: 15 % of either, and a margin."""
COMPARABLE = 0.25
"""The share of the chosen echoes' strength from which others count as rivals for their strength alone."""
OVERLAP = 0.02
"""The distortion from which an echo is taken to have another under it."""
MOST_RIVALS = 4


class Doubt(Enum):
    """A reason to look at the plot."""

    ABSENT = auto()
    RIVALS = auto()
    UNEVEN = auto()
    LEADER = auto()


@dataclass(frozen=True, eq=False)
class Choice:
    """The train taken for the wall's, if any; the other candidates, likeliest first; and any reason for doubt."""

    wall: Train | None
    rivals: tuple[Train, ...] = ()
    doubt: Doubt | None = None


@dataclass(frozen=True, eq=False)
class Candidates:
    """The echoes of one trace and the trains that they form.

    Attributes:
        echoes: The echoes in order of time.
        trains: Every train among them.
        width: The length of the pulse.
        trigger: The position of the trigger.
        expect: The wall's round trip, if it is known roughly.
    """

    echoes: list[Arrival]
    trains: list[Train]
    width: float
    trigger: float
    expect: float | None

    def choose(self) -> Choice:
        """Take the train behind a delay line or water path if there is one, and else the best supported."""
        ranked = sorted(self.trains, key=self._score, reverse=True)
        fitting = [train for train in ranked if self._fits(train)]
        if not fitting:
            return Choice(None, _distinct(ranked, []), Doubt.ABSENT if self.expect else None)
        walls = [train for train in fitting if self._behind_delay(train)] or self._repeats(fitting[0])
        wall = max(walls, key=lambda train: (self._head in train.echoes, train.energy))
        strays = self._strays(wall)
        rivals = _distinct([train for train in ranked if self._rivals(train, wall, strays)], [wall])
        if rivals or strays:
            return Choice(wall, rivals, Doubt.RIVALS)
        if self._uneven(wall):
            return Choice(wall, doubt=Doubt.UNEVEN)
        return Choice(wall, doubt=Doubt.LEADER if self._may_lead(wall) else None)

    @cached_property
    def _head(self) -> Arrival:
        """The strongest echo: the front face of a delay path, or else the first back-wall echo."""
        return max(self.echoes, key=lambda echo: echo.amplitude)

    @cached_property
    def _support(self) -> dict[Train, float]:
        """The autocorrelation of the echoes at each train's period."""
        return {train: sum(repeat.energy for repeat in self._repeats(train)) for train in self.trains}

    def _score(self, train: Train) -> float:
        """The support, weighted by how plausible the period is."""
        # A first back-wall echo comes one round trip and a short probe delay after the trigger, and no sooner.
        trips = (self._head.position - self.trigger + self.width) / train.period
        weight = COMPARABLE if trips < 1 and not self._behind_face(train) else 1.0
        if self.expect:
            weight *= np.exp(-0.5 * (np.log(train.period / self.expect) / 0.15) ** 2) / max(trips, 1) ** 3
        return weight * self._support[train]

    def _repeats(self, train: Train) -> list[Train]:
        """The trains of this one's period. Every echo that crosses a layer starts a train of that layer's period."""
        return [other for other in self.trains if abs(other.period - train.period) < 0.25 * train.cycle]

    def _fits(self, train: Train) -> bool:
        return self.expect is None or abs(np.log(train.period / self.expect)) < EXPECTED_WITHIN

    def _behind_face(self, train: Train) -> bool:
        """Whether the head could be this train's front face. If so the train may be the wall's, however weak."""
        link = train.links[0]
        inverted = link.inverted and link.correlation > 0.95 and abs(link.delay - link.envelope) < link.period / 6
        return train.echoes[0] is self._head and link.correlation > 0.85 and (train.has_front_face or inverted)

    def _behind_delay(self, train: Train) -> bool:
        """Whether the train shows a hard wall behind a soft delay path: a strong face, then upright inverted echoes."""
        weaker = train.echoes[1].amplitude < 0.7 * self._head.amplitude
        return self._behind_face(train) and train.has_front_face and train.links[0].inverted and weaker

    def _plain_delay(self, wall: Train) -> bool:
        """Whether a delay path is evident: its face reflects more than any bond between two metals does."""
        weak = wall.echoes[1].amplitude < self._head.amplitude / 2
        return len(wall.echoes) > 3 and weak and self._behind_delay(wall)

    def _horizon(self, wall: Train) -> float:
        """How far other echoes matter. Those after a plain delay path's first three are only its repeats."""
        return wall.echoes[2].position if self._plain_delay(wall) and not self.expect else np.inf

    def _transmitted(self, echo: Arrival, wall: Train) -> bool:
        """Whether this looks like a transmit pulse that comes after the trigger."""
        return echo is self._head and echo.position - self.trigger < 0.25 * wall.period

    def _strays(self, wall: Train) -> set[Arrival]:
        """The strong echoes that neither the wall's train nor an expected period accounts for."""
        second = wall.echoes[wall.start + 1]
        end = min(self._horizon(wall), second.position + wall.period)
        strong = {
            echo for echo in self.echoes if echo.position < end and echo.amplitude > COMPARABLE * second.amplitude
        }
        return (
            set() if self.expect else {echo for echo in strong - set(wall.echoes) if not self._transmitted(echo, wall)}
        )

    def _rivals(self, train: Train, wall: Train, strays: set[Arrival]) -> bool:
        if strays & set(train.echoes[:2]) or set(wall.echoes[:2]) < set(train.echoes):
            return True
        plausible = self._support[train] > COMPARABLE * self._support[wall] or self._behind_face(train)
        return plausible and self._fits(train) and train.echoes[1].position < self._horizon(wall)

    def _uneven(self, wall: Train) -> bool:
        """Whether the first two steps break the model, or the one that is timed does."""
        first = int(len(wall.links) > 1 and self._transmitted(wall.echoes[0], wall))
        steps = [*range(first, min(first + 2, len(wall.links))), wall.clearest]
        last = wall.echoes[-1]
        cut_short = len(wall.links) == 1 and any(
            abs(echo.position - last.position - wall.period) < 3 * self.width and echo.amplitude > last.amplitude / 10
            for echo in self.echoes
            if echo.position > last.position
        )
        return cut_short or wall.distortion[steps].max() > OVERLAP or not wall.agreement[wall.clearest, steps].all()

    def _may_lead(self, wall: Train) -> bool:
        """Whether the first echo may be no back-wall echo, and the rest do not settle it."""
        if self._transmitted(wall.echoes[0], wall):
            return len(wall.echoes) == 2
        return (
            not self.expect
            and not self._plain_delay(wall)
            and (wall.has_front_face or (len(wall.links) == 1 and wall.links[0].inverted))
        )


def _distinct(ranked: list[Train], known: list[Train]) -> tuple[Train, ...]:
    """The first few trains that are not a repeat or a part of one before them, or of a known one."""
    kept = list(known)
    for train in ranked:
        if not any(
            abs(train.period - other.period) < 0.25 * train.cycle or set(train.echoes) <= set(other.echoes)
            for other in kept
        ):
            kept.append(train)
    return tuple(kept[len(known) :][:MOST_RIVALS])
