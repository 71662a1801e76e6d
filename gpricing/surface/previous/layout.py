"""The columns of ``Days.surface``: ``DAY_COLUMNS``, then ``SLOT_COLUMNS`` for each of ``SLOTS``.

Runs store these rows and models learn their meaning, so any change to a column, or to the
mixture of :mod:`gpricing.surface.previous.clocks`, needs a new ``LAYOUT_VERSION``. The *source*
is the last earlier day with a whole chain.
"""

from gpricing.surface.previous.clocks import FACTORS

LAYOUT_VERSION = 1
SLOTS = 12

DAY_COLUMNS = (
    "valid",  # 1, or 0 with no recent source; then the whole row is 0
    "tick",  # over the spot
    "level",  # volatility at the money, a month out
    "missed_return",  # the log return over sessions between the source and the pricing day
    "trend_week",  # the source's log spot over its recent mean
    "trend_month",
    "realized_day",  # realized volatility up to the source
    "realized_week",
    "source_late",  # the source's session: see signals.tape
    "source_range",
    "late",  # the pricing day's session, in the underlying alone
    "range",
    "overnight",
)
SLOT_COLUMNS = (
    "tau",  # from the pricing day; increasing. Spare slots carry the last expiry's rates on
    "carry",  # ln(F / spot) a year, less the interest rate
    "volatility",  # at the money
    *FACTORS,  # each clock over volatility² tau
    "busy",  # change in the log of sessions per calendar day to expiry, since the source
    "activity",  # log of the expiry's volume over the day's mean
    "traded",  # its share of that volume; 0 in spare slots
    "skew",  # half the gap in log volatility from one deviation below the forward to one above
    "carry_gap",  # the expiry's recent mean less the source's value
    "level_gap",
    "skew_gap",
    "curvature_gap",
)
WIDTH = len(DAY_COLUMNS) + SLOTS * len(SLOT_COLUMNS)
