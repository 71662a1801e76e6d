"""Claims valued under a surface's generator, with or without frictions."""

import copy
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
from gpricing.fbsde.market import LocalVariance, Scenario
from gpricing.surface.surface import Surface
from gpricing.units import DAYS_PER_YEAR

TODAY = Scenario()
_SPACING, _STEPS, _USUAL_DEVIATION = 0.05, 26, 0.17
# More levels than this are a book's strikes, whose corners the means over cells deal with.
_MOST_PINS = 6
# Until the law is this many nodes wide, they cannot resolve its smile, and get its mean variance.
_RESOLVED = 2


class MarketGrid:
    """The grid solver on one surface, for claims that end within ``horizon`` years.

    Each claim gets nodes and steps of its own, so its value does not depend on any other claim.
    """

    def __init__(self, surface: Surface, horizon: float) -> None:
        self.surface, self.fineness = surface, 1.0
        self.local = LocalVariance(surface, horizon)
        self.session = self.local.session
        later = surface.date + np.timedelta64(DAYS_PER_YEAR, "D")
        self.sessions_a_year = int(surface.calendar.count([surface.date], [later])[0])

    def finer(self, factor: float) -> "MarketGrid":
        """A grid on the same table of local variance."""
        grid = copy.copy(self)
        grid.fineness *= factor
        return grid

    def values(self, claim: Claim, scenarios: Sequence[Scenario] = (TODAY,)) -> Array:
        """The value in each scenario, with a row for each state that the claim may be in today."""
        spots = self.surface.spot * np.array([scenario.spot for scenario in scenarios])
        starts = np.array([scenario.start for scenario in scenarios])
        reads = [_last_event(claim, scenario.start) for scenario in scenarios]
        curves: dict[float, list[CubicSpline]] = {}
        if claim.end > starts.min():
            nodes = self._nodes(claim, spots)
            times = self._times(claim)
            steps = self._steps(claim, nodes, times, scenarios)
            for time, layers in march(claim, nodes, times, steps, LINEAR, np.ones(len(spots))):
                if time in reads:
                    curves[time] = [curve(claim, nodes, u, i) for i, u in enumerate(layers)]
        values = np.empty((claim.n_states, len(spots)))
        for first, case in np.ndindex(values.shape):
            spot, start = float(spots[case]), float(starts[case])
            state, values[first, case] = claim.follow(first, spot, start)
            if state is not None and start < claim.end:
                values[first, case] += curves[reads[case]][state](spot)[case]
        return values

    def margins(self, claim: Claim, frictions: Frictions, state: int = 0) -> tuple[float, float]:
        """How far the bid lies below the value, and the ask above it.

        The value is taken on the same grid, so that most of the grid's error cancels.
        """
        if not frictions or claim.end <= 0:
            return 0.0, 0.0
        spot = self.surface.spot
        nodes = self._nodes(claim, np.array([spot]), frictions)
        # Under a band, the first steps after a jump decide where it seems to lie.
        times = self._times(claim, crowding=4)
        steps = list(self._steps(claim, nodes, times, [TODAY]))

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
        claim = Claim(due)
        nodes = self._nodes(claim, np.array([spot]), frictions)
        times, variances = self._times(claim), self._variances(frictions)
        # Bid, value and ask of a call, then of a put. Hedging a sold call or a held put borrows.
        side = np.repeat([[1.0], [-1.0]], 3, axis=0)
        spread = frictions.borrow_spread * np.array([[0], [0], [1], [1], [0], [0]])
        u = np.maximum(side[..., None] * (spot - nodes.samples()), 0).mean(-1)[None]
        for time, step in zip(
            times[1:], [*self._steps(claim, nodes, times, [TODAY])][::-1], strict=True
        ):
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
        return partial(frictions.variances, interval=1 / self.sessions_a_year)

    def _fineness(self, claim: Claim) -> float:
        """Errors grow with the deviation, so a long or volatile claim gets a finer grid."""
        deviation = self.local.reach(claim.end)[0]
        return self.fineness * math.sqrt(min(max(deviation / _USUAL_DEVIATION, 1), 4))

    def _times(self, claim: Claim, crowding: int = 2) -> Array:
        return step_times(claim, math.ceil(_STEPS * self._fineness(claim)), crowding, self.local)

    def _own_times(self, claim: Claim, times: Array, scenario: Scenario) -> Array:
        """The grid's times as a scenario has them. They change little, so errors cancel."""
        timeline = self.surface.timeline
        clock = timeline.clock
        if scenario.early:
            sooner = clock(np.maximum(times, min(claim.events)))
            sooner -= scenario.early * timeline.pace(times[-1:])
            return np.minimum(times, timeline.years_at(sooner))
        if not scenario.start:
            return times
        # The steps between the events on each side of the start are squeezed in after it.
        following = min((time for time in claim.events if time > scenario.start), default=math.inf)
        if following == math.inf:
            return np.full_like(times, scenario.start)
        ends = clock(np.array([_last_event(claim, scenario.start), scenario.start, following]))
        squeezed = timeline.years_at(np.interp(clock(times), ends[::2], ends[1:]))
        return np.where(times < following, squeezed, times)

    def _nodes(self, claim: Claim, spots: Array, frictions: Frictions | None = None) -> Nodes:
        surface, end = self.surface, claim.end
        deviation, low, high = self.local.reach(end)
        drift = np.append(0, surface.carry.growth_at(np.linspace(0, end, 9))[0])
        if frictions:
            root = math.sqrt(surface.clock(end))
            most = math.sqrt(self._variances(frictions)(np.array([deviation / root]))[1][0])
            room = 5 * (most * root - deviation) + frictions.borrow_spread * end
            low, high = low - room, high + room
        # A small move of the spot leaves the nodes alone, so that differences are smooth.
        moves = np.log(spots / surface.spot)
        low = min(low, moves.min() + 0.8 * low) + drift.min()
        high = max(high, moves.max() + 0.8 * high) + drift.max()
        span = surface.spot * math.exp(low), surface.spot * math.exp(high)

        soonest = min(payment.time for payment in claim.payments) if claim.payments else end
        width = self.local.reach(soonest)[0]
        places = surface.spot * np.exp(width * np.unique(np.round(moves / width)))
        centres = [(float(place), width, len(places) ** -0.5) for place in places]
        # A barrier's jump comes back at each close, so the nodes there must resolve a day's move.
        daily = 2 * self.local.reach(self.session)[0]
        barriers = {t.level: t.is_continuous for t in claim.triggers}
        corners = sorted({level for payment in claim.payments for level in payment.levels})
        corners = corners if len(corners) <= _MOST_PINS else []
        levels = [level for level in {*barriers, *corners} if span[0] < level < span[1]]
        for level in sorted(levels):
            size, weight = (deviation / 2, 0.7) if barriers.get(level, True) else (daily, 1.5)
            centres.append((level, size, weight / len(levels)))
        spacing = _SPACING / self._fineness(claim)
        pins = [wall.level for wall in claim.walls]
        return Nodes.around(span, centres, pins, spacing, [*barriers, *corners])

    def _steps(
        self, claim: Claim, nodes: Nodes, times: Array, scenarios: Sequence[Scenario]
    ) -> Iterator[Step]:
        """The market over each step, the last first, with a row for each scenario."""
        surface = self.surface
        own = np.array([self._own_times(claim, times, scenario) for scenario in scenarios])
        clock = surface.clock(own)
        growth, interest = surface.carry.growth_at(own)[0], surface.carry.interest_at(own)[0]
        forward = np.log([[surface.spot * s.spot] for s in scenarios]) + growth - growth[:, :1]
        middle = (forward[:, 1:] + forward[:, :-1]) / 2
        keys = [scenario._replace(spot=1.0) for scenario in scenarios]
        cell = np.interp(surface.spot, nodes.spots, nodes.above)
        widths = np.maximum.accumulate(self.local.at_the_money)
        resolved = float(np.interp(_RESOLVED * cell, widths, self.local.clocks))
        narrow = min(resolved, 0.98 * float(surface.clock(min(claim.events))))
        cases = {key: clock[keys.index(key)] for key in set(keys)}
        tables = {
            key: self.local.between(key, at, float(at[0]) + narrow) for key, at in cases.items()
        }
        rows, logs = [tables[key] for key in keys], np.log(nodes.spots)
        years, clock, growth, interest = np.diff([own, clock, growth, interest])[..., None]
        for i in reversed(range(len(times) - 1)):
            variance = np.empty((len(rows), len(logs)))
            for case, table in enumerate(rows):
                variance[case] = np.interp(logs - middle[case, i], self.local.logs, table[i])
            yield Step(years[:, i], clock[:, i], variance, growth[:, i], interest[:, i])


def _last_event(claim: Claim, until: float) -> float:
    return max((time for time in claim.events if time <= until), default=0.0)
