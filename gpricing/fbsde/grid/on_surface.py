"""Claims valued under a surface's generator, with or without frictions."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline

from gpricing.black import Array
from gpricing.fbsde.generators import Frictions
from gpricing.fbsde.grid.claims import Claim, Payment
from gpricing.fbsde.grid.mesh import Nodes, step_times
from gpricing.fbsde.grid.scheme import LINEAR, Rule, Step, advance, curve, march
from gpricing.fbsde.market import LocalVariance, Scenario, next_close
from gpricing.surface.surface import Surface

TODAY = Scenario()
_SPACING, _STEPS = 0.04, 32
# More levels than this are a book's strikes, whose corners the means over cells deal with.
_MOST_PINS = 6


class MarketGrid:
    """The grid solver on one surface, for claims that end within ``horizon`` years.

    Each claim gets nodes and steps of its own, ``fineness`` times as many as usual.
    """

    def __init__(self, surface: Surface, horizon: float, fineness: float = 1.0) -> None:
        self.surface, self.fineness = surface, fineness
        self.session = next_close(surface)
        self.local = LocalVariance(surface, max(horizon, self.session))
        # A hedge a session, as a step of the clock.
        self.interval = 1 / surface.calendar.count(*_a_year(surface))[0]

    def values(self, claim: Claim, scenarios: Sequence[Scenario] = (TODAY,)) -> Array:
        """The value in each scenario, with a row for each state that the claim may be in today."""
        spots = self.surface.spot * np.array([scenario.spot for scenario in scenarios])
        starts = np.array([scenario.start for scenario in scenarios])
        curves: dict[float, list[CubicSpline]] = {}
        if claim.end > starts.min():
            nodes = self._nodes(claim, spots)
            times = self._times(claim, starts)
            steps = self._steps(nodes, times, scenarios)
            for time, layers in march(claim, nodes, times, steps, LINEAR, np.ones(len(spots))):
                if time in starts:
                    curves[time] = [curve(claim, nodes, u, i) for i, u in enumerate(layers)]
        values = np.empty((claim.n_states, len(spots)))
        for first, case in np.ndindex(values.shape):
            spot, start = float(spots[case]), float(starts[case])
            state, values[first, case] = claim.follow(first, spot, start)
            if state is not None and start in curves:
                values[first, case] += curves[start][state](spot)[case]
        return values

    def margins(self, claim: Claim, frictions: Frictions, state: int = 0) -> tuple[float, float]:
        """How far the bid lies below the value, and the ask above it.

        The value is taken on the same grid, so that most of the grid's error cancels.
        """
        if not frictions or claim.end <= 0:
            return 0.0, 0.0
        spot = self.surface.spot
        nodes = self._nodes(claim, np.array([spot]), frictions)
        times = self._times(claim)
        steps = list(self._steps(nodes, times, [TODAY]))

        def today(rule: Rule, *signs: float) -> Array:
            *_, (_, layers) = march(claim, nodes, times, steps, rule, np.array(signs))
            return curve(claim, nodes, layers[state], state)(spot)

        (value,), (sold, ask) = today(LINEAR, 1.0), today(self._rule(frictions), -1.0, 1.0)
        return max(float(value + sold), 0.0), max(float(ask - value), 0.0)

    def vanilla_margins(
        self, strike: Array, years: Array, is_call: np.ndarray, frictions: Frictions
    ) -> Array:
        """:meth:`margins` for many calls and puts, as two rows, from one pass forwards in time.

        A lone option's gamma and debt never change sign. So each side's equation is linear, and
        has a dual in the strike (Dupire's) that gives every strike and expiry at once.
        """
        found, spot = np.zeros((2, len(strike))), self.surface.spot
        if not frictions or not (years > 0).any():
            return found
        due = tuple(Payment(float(time), np.zeros_like) for time in np.unique(years[years > 0]))
        nodes = self._nodes(Claim(due), np.array([spot]), frictions)
        times, variances = self._times(Claim(due)), self._variances(frictions)
        # Bid, value and ask of a call, then of a put. Hedging a sold call or a held put borrows.
        side = np.repeat([[1.0], [-1.0]], 3, axis=0)
        spread = frictions.borrow_spread * np.array([[0], [0], [1], [1], [0], [0]])
        u = np.maximum(side[..., None] * (spot - nodes.samples()), 0).mean(-1)[None]
        for time, step in zip(times[1:], [*self._steps(nodes, times, [TODAY])][::-1], strict=True):
            low, high = variances(np.sqrt(step.variance))
            dual = step._replace(
                variance=np.vstack([low, step.variance, high] * 2),
                growth=-step.growth - spread * step.years,
                interest=step.interest - step.growth,
            )
            u = advance(u, nodes, dual, LINEAR, [], is_rough=bool(time == times[1]))
            if (rows := years == time).any():
                inside = np.clip(strike[rows], *nodes.spots[[0, -1]])
                prices = CubicSpline(nodes.spots, u[0], axis=1)
                read = prices(inside) + prices(inside, 1) * (strike[rows] - inside)
                found[:, rows] = np.diff(np.where(is_call[rows], read[:3], read[3:]), axis=0)
        return np.maximum(found, 0)

    def _rule(self, frictions: Frictions) -> Rule:
        bends = frictions.vol_band or frictions.cost
        return Rule(frictions.financing, self._variances(frictions) if bends else None)

    def _variances(self, frictions: Frictions) -> partial:
        return partial(frictions.variances, interval=float(self.interval))

    def _times(self, claim: Claim, starts: Array | tuple = ()) -> Array:
        return step_times(claim, math.ceil(_STEPS * self.fineness), [*map(float, starts)])

    def _nodes(self, claim: Claim, spots: Array, frictions: Frictions | None = None) -> Nodes:
        surface, end = self.surface, claim.end
        deviation, low, high = self.local.reach(end)
        drift = np.append(0, surface.carry.growth_at(np.linspace(0, end, 9))[0])
        if frictions:
            root = math.sqrt(surface.clock(end))
            most = math.sqrt(self._variances(frictions)(np.array([deviation / root]))[1][0])
            room = 5 * (most * root - deviation) + frictions.borrow_spread * end
            low, high = low - room, high + room
        span = spots.min() * math.exp(low + drift.min()), spots.max() * math.exp(high + drift.max())

        soonest = min(payment.time for payment in claim.payments) if claim.payments else end
        width = self.local.reach(soonest)[0]
        count = max(1, math.ceil(np.ptp(np.log(spots)) / width))
        places = np.geomspace(spots.min(), spots.max(), count)
        centres = [(float(place), width, count**-0.5) for place in places]
        # A barrier's jump comes back at each close, so the nodes there must resolve a day's move.
        daily = 2 * self.local.reach(self.session)[0]
        barriers = {t.level: deviation / 2 if t.is_continuous else daily for t in claim.triggers}
        corners = sorted({level for payment in claim.payments for level in payment.levels})
        corners = corners if len(corners) <= _MOST_PINS else []
        marks = dict.fromkeys(corners, deviation / 2) | barriers
        marks = {level: size for level, size in marks.items() if span[0] < level < span[1]}
        centres += [(level, size, 0.7 / len(marks)) for level, size in marks.items()]
        spacing = _SPACING / self.fineness / (1 if claim.triggers else 2)
        return Nodes.around(span, centres, [*barriers, *corners], spacing)

    def _steps(self, nodes: Nodes, times: Array, scenarios: Sequence[Scenario]) -> Iterator[Step]:
        """The market over each step, the last first, with a row for each scenario."""
        surface = self.surface
        starts, early = np.array([(s.start, s.early) for s in scenarios]).T[..., None]
        own = np.maximum(times - early * np.minimum(times / self.session * 4, 1), starts)
        clock = surface.clock(own)
        growth, interest = surface.carry.growth_at(own)[0], surface.carry.interest_at(own)[0]
        forward = np.log([[surface.spot * s.spot] for s in scenarios]) + growth - growth[:, :1]
        middle = (forward[:, 1:] + forward[:, :-1]) / 2
        keys = [scenario._replace(spot=1.0) for scenario in scenarios]
        tables = {key: self.local.between(key, clock[keys.index(key)]) for key in set(keys)}
        rows, logs = [tables[key] for key in keys], np.log(nodes.spots)
        years, clock, growth, interest = np.diff([own, clock, growth, interest])[..., None]
        for i in reversed(range(len(times) - 1)):
            variance = np.empty((len(rows), len(logs)))
            for case, table in enumerate(rows):
                variance[case] = np.interp(logs - middle[case, i], self.local.logs, table[i])
            yield Step(years[:, i], clock[:, i], variance, growth[:, i], interest[:, i])


def _a_year(surface: Surface) -> tuple[list, list]:
    return [surface.date], [surface.date + np.timedelta64(365, "D")]
