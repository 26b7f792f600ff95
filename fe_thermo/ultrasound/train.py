"""Tell the back-wall echoes from all else in a trace: they are alike, evenly spaced, and die away."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, pairwise

from fe_thermo.ultrasound.delay import Arrival, Match, match_echoes
from fe_thermo.ultrasound.pulse import Pulse

LEAST_CORRELATION = 0.7
"""The least correlation between two echoes of one wall."""
GROWTH = 1.5
"""How much stronger than the last an echo may be, as it is near a probe's focus."""


@dataclass(frozen=True, eq=False)
class Train:
    """Evenly spaced echoes, and the match of each with the next."""

    echoes: tuple[Arrival, ...]
    links: tuple[Match, ...]

    @property
    def strength(self) -> float:
        """The amplitudes added up, but for the greatest: one strong echo does not make a train."""
        amplitudes = [echo.amplitude for echo in self.echoes]
        return sum(amplitudes) - max(amplitudes)

    @property
    def has_front_face(self) -> bool:
        """Whether the first echo alone is upside down, as that from the end of a delay line is."""
        return len(self.links) > 1 and self.links[0].inverted and not self.links[1].inverted

    @property
    def back_wall(self) -> tuple[Arrival, ...]:
        """The echoes without a leader that differs from the rest: a front face, or a late transmit pulse."""
        if len(self.links) < 2:
            return self.echoes
        first, second = self.links[:2]
        a, b, c = (echo.amplitude for echo in self.echoes[:3])
        odd = (
            first.inverted != second.inverted
            or a / b > 2 * b / c
            or 1 - first.correlation > 3 * (1 - second.correlation) + 0.02
            or abs(first.delay - second.delay) > 0.05 * first.period
        )
        return self.echoes[1:] if odd else self.echoes


def find_train(echoes: list[Arrival], pulse: Pulse) -> tuple[Train | None, bool]:
    """The likeliest train of back-wall echoes, and whether another is nearly as likely."""

    @cache
    def link(earlier: Arrival, later: Arrival) -> Match:
        return match_echoes([(earlier, later)], pulse)[0]

    def follows(earlier: Arrival, later: Arrival) -> bool:
        return later.amplitude < GROWTH * earlier.amplitude and link(earlier, later).correlation > LEAST_CORRELATION

    def extended(members: list[Arrival]) -> Train:
        while True:
            last = members[-1]
            expected = 2 * last.position - members[-2].position
            nearest = min(echoes, key=lambda echo: abs(echo.position - expected))
            if nearest is last or abs(nearest.position - expected) > 0.5 * pulse.width or not follows(last, nearest):
                return Train(tuple(members), tuple(link(*pair) for pair in pairwise(members)))
            members.append(nearest)

    trains = [
        extended([earlier, later])
        for earlier, later in combinations(echoes, 2)
        if later.position - earlier.position > pulse.width and follows(earlier, later)
    ]
    if not trains:
        return None, False
    strongest = max(echoes, key=lambda echo: echo.amplitude)
    best = max(trains, key=lambda train: train.strength)
    # A delay line's own repeats can outweigh the wall's echoes, which then show by their change of sign.
    behind_face = [
        train
        for train in trains
        if train.echoes[0] is strongest
        and train.has_front_face
        and train.links[1].correlation > 0.9
        and train.echoes[1].position < best.echoes[1].position
        and train.strength > 0.05 * best.strength
    ]
    if best.has_front_face and not behind_face:
        return best, False
    if behind_face:
        best = max(behind_face, key=lambda train: train.strength)
        return best, len(best.echoes) == 3  # So few could also be mode-converted echoes behind a contact probe's first.
    rivals = (train for train in trains if train.echoes[1] not in best.echoes)
    first, second = best.back_wall[:2]
    passed_over = (echo for echo in echoes if first.position < echo.position < second.position)
    return best, (
        any(train.strength > 0.6 * best.strength for train in rivals)
        or any(echo.amplitude > 0.4 * second.amplitude for echo in passed_over)
    )
