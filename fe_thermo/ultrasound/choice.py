"""Choose the wall's train among those in a trace, and name the others that could be the wall's."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from fe_thermo.ultrasound.delay import OVERLAP, Arrival
from fe_thermo.ultrasound.train import DECAY_CHANGE, Train

EXPECTED_WITHIN = 0.18
"""The most that the logarithm of a period may differ from that of the expected one: 15 % of either, and a margin."""
COMPARABLE = 0.15
"""The share of the chosen echoes' energy from which others count as rivals for their strength alone."""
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
        from_trigger: Whether one echo is to be timed from the trigger, so that it matters which is the first.
    """

    echoes: list[Arrival]
    trains: list[Train]
    width: float
    trigger: float
    expect: float | None
    from_trigger: bool

    def choose(self) -> Choice:
        """Take the train behind a delay line or water path if there is one, and else the best supported."""
        ranked = sorted(self.trains, key=self._score, reverse=True)
        fitting = [train for train in ranked if self._fits(train)]
        if not fitting:
            return Choice(None, _distinct(ranked, []), Doubt.ABSENT if ranked else None)
        walls = [train for train in fitting if self._behind_delay(train)] or self._repeats[fitting[0]]
        wall = max(walls, key=lambda train: (self._head in train.echoes, train.energy))
        strays = set() if self.expect else self._strays(wall)
        # Any two echoes make a train, so the shorter periods, of which the longer are sums, are listed sooner.
        others = [train for train in ranked if self._rivals(train, wall, strays)]
        rivals = _distinct(sorted(others, key=lambda train: -self._score(train) / train.period), [wall])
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
    def _repeats(self) -> dict[Train, list[Train]]:
        """The trains of each one's period. Every echo that crosses a layer starts a train of that layer's period."""
        periods = np.array([train.period for train in self.trains])
        return {
            train: [self.trains[i] for i in np.flatnonzero(np.abs(periods - train.period) < train.cycle / 4)]
            for train in self.trains
        }

    def _support(self, train: Train) -> float:
        """The energy that recurs at a train's period."""
        return sum(repeat.energy for repeat in self._repeats[train])

    def _score(self, train: Train) -> float:
        """The support of undistorted echoes, weighted by how plausible the period is."""
        # A first back-wall echo comes one round trip and a short probe delay after the trigger, and no sooner.
        trips = (self._head.position - self.trigger + self.width) / train.period
        weight = COMPARABLE if trips < 1 and not self._behind_face(train) else 1.0
        if self.expect:
            weight *= np.exp(-0.5 * (np.log(train.period / self.expect) / 0.15) ** 2) / max(trips, 1) ** 3
        clear = (repeat.energy * np.exp(-0.5 * repeat.distortion.min() / OVERLAP) for repeat in self._repeats[train])
        return weight * sum(clear)

    def _fits(self, train: Train) -> bool:
        return self.expect is None or abs(np.log(train.period / self.expect)) < EXPECTED_WITHIN

    def _behind_face(self, train: Train) -> bool:
        """Whether the head could be this train's front face. If so the train may be the wall's, however weak."""
        link = train.links[0]
        inverted = link.inverted and link.correlation > 0.95 and abs(link.delay - link.envelope) < link.period / 6
        return train.echoes[0] is self._head and link.correlation > 0.85 and (train.has_front_face or inverted)

    def _behind_delay(self, train: Train) -> bool:
        """Whether the train shows a hard wall behind a soft delay path: a strong face, then echoes all inverted."""
        weaker = train.echoes[1].amplitude < 0.7 * self._head.amplitude
        return self._behind_face(train) and train.has_front_face and train.links[0].inverted and weaker

    def _plain_delay(self, wall: Train) -> bool:
        """Whether a delay path is evident: its face reflects more than any bond between two metals does."""
        face, *rest = (echo.amplitude for echo in wall.echoes[:4])
        in_step = abs(wall.links[0].delay - wall.period) < wall.cycle / 4  # The couplant shifts it by less.
        return in_step and len(rest) == 3 and face / 2 > rest[0] > rest[1] > rest[2] and self._behind_delay(wall)

    def _horizon(self, wall: Train) -> float:
        """How far other echoes matter. Those after a plain delay path's first three are only its repeats."""
        return wall.echoes[2].position if self._plain_delay(wall) and not self.expect else np.inf

    def _transmitted(self, echo: Arrival, wall: Train) -> bool:
        """Whether this looks like a transmit pulse that comes after the trigger."""
        return echo is self._head and echo.position - self.trigger < 0.25 * wall.period

    def _strays(self, wall: Train) -> set[Arrival]:
        """The strong echoes, up to the third of the wall's, that its train does not account for."""
        second = wall.echoes[wall.start + 1]
        end, least = min(self._horizon(wall), second.position + wall.period), COMPARABLE**0.5 * second.amplitude
        others = (echo for echo in self.echoes if echo not in wall.echoes and not self._transmitted(echo, wall))
        return {echo for echo in others if echo.position < end and echo.amplitude > least}

    def _rivals(self, train: Train, wall: Train, strays: set[Arrival]) -> bool:
        """Whether a train holds a stray echo, divides the wall's period, or is plausible in its own right."""
        if strays & set(train.echoes[:2]) or set(wall.echoes[:2]) < set(train.echoes):
            return True
        plausible = self._support(train) > COMPARABLE * self._support(wall) or self._behind_face(train)
        return plausible and self._fits(train) and train.echoes[1].position < self._horizon(wall)

    def _uneven(self, wall: Train) -> bool:
        """Whether the first steps break the model, or the one that is timed does. A faint third step is excused."""
        evident = self._plain_delay(wall)  # Its face, or the path's repeat, may overlap the echoes that are not timed.
        first = int(evident or (len(wall.links) > 1 and self._transmitted(wall.echoes[0], wall)))
        steps = [k for k in range(first, len(wall.links))[:3] if k < 2 + first or wall.variances[k] < 1e-3]
        last = wall.echoes[-1]
        cut_short = len(wall.links) == 1 and any(
            abs(echo.position - last.position - wall.period) < 3 * self.width and echo.amplitude > last.amplitude / 10
            for echo in self.echoes
            if echo.position > last.position
        )
        distorted = wall.distortion[[wall.clearest, *([] if evident else steps)]].max() > OVERLAP
        return bool(cut_short or distorted or not wall.agreement[wall.clearest, steps].all())

    def _may_lead(self, wall: Train) -> bool:
        """Whether the first echo may be no back-wall echo, and the rest do not settle it."""
        if self._transmitted(wall.echoes[0], wall):
            return len(wall.echoes) == 2
        if self._plain_delay(wall) or (self.expect and not self.from_trigger):
            return False
        if len(wall.links) == 1:
            return wall.links[0].inverted
        return wall.has_front_face or not 1 / DECAY_CHANGE < wall.change_of_decay < DECAY_CHANGE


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
