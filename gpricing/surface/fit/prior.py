"""Another surface, such as a model's forecast, as the belief that a fit starts from."""

import numpy as np

from gpricing.black import Array
from gpricing.surface.fit.belief import INFORMED, Belief
from gpricing.surface.fit.evidence import Evidence
from gpricing.surface.fit.guess import first_guess
from gpricing.surface.fit.search import search
from gpricing.surface.fit.shape import Frame
from gpricing.surface.surface import Surface, reach_of
from gpricing.surface.timeline import Timeline

# The strikes at which a prior is copied, in its standard deviations from the forward.
_COPIED = np.sinh(np.linspace(-3, 2.6, 41))
# How closely: over the spot, and as a share of the time value.
_TICK, _SHARE = 1e-5, 3e-3


def joint_reach(reach: Array, prior: Surface, timeline: Timeline) -> Array:
    """Today's quoted expiries and strikes, and those of the prior that are still alive."""
    is_alive = prior.expiries > timeline.date
    both = np.vstack([reach, prior.reach[is_alive]])
    both[len(reach) :, 0] = timeline.years(prior.expiries[is_alive])
    return reach_of(both[:, 0].repeat(2), both[:, 1:].ravel())


def follow(prior: Surface, timeline: Timeline, years: Array) -> tuple[Frame, Belief, Array]:
    """As :func:`first_guess`, from the unknowns that fit a dense chain of the prior's prices.

    An earlier day's surface lends its law at the same moneyness and the same variance time.
    """
    lent = prior.timeline.years_at(timeline.clock(years))
    deviation = prior.implied_vol(prior.forward(lent), lent) * np.sqrt(lent)
    k = np.exp(np.outer(deviation, _COPIED).clip(-5, 5)).repeat(2)
    j, is_call = np.arange(len(years)).repeat(2 * len(_COPIED)), np.arange(len(k)) % 2 == 0
    forward, discount = prior.forward(years) / prior.spot, prior.discount(years)
    time_value, unit = prior.law_at(k, lent[j]).price, (forward * discount)[j]
    chain = Evidence(
        expiry=j,
        strike=k * forward[j],
        is_call=is_call,
        target=unit * (time_value + np.maximum(np.where(is_call, 1 - k, k - 1), 0)),
        side=np.zeros(len(k)),
        noise=_TICK + _SHARE * time_value,
        has_spread=np.full(len(k), True),
        tick=_TICK,
    )
    frame, belief, start = first_guess(chain, timeline, years, -np.log(discount) / years)
    copy = search(frame, chain, belief, start).unknowns
    return frame, Belief.around(copy, frame, INFORMED), copy
