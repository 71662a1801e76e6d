"""The columns of ``Days.surface``, in each layout.

Runs store these rows and models learn their meaning, so any change to a column, or to the
mixture of :mod:`gpricing.surface.previous.clocks`, needs a new ``LAYOUT_VERSION``. The *source*
is the last earlier day with a whole chain.
"""

from gpricing.surface.previous.clocks import FACTORS
from gpricing.surface.previous.habits import N_REGRESSORS

LAYOUT_VERSION = 2

# Layout 1: ``DAY_COLUMNS``, then ``SLOT_COLUMNS`` for each of ``SLOTS``.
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
    "source_late",  # the source's session: see signals.session_shape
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

# Layout 2: ``sessions.calendar_rows``, ``DAY_COLUMNS_2``, the two regressions of ``habits``, and
# then ``SLOT_COLUMNS_2`` for each of ``SLOTS_2``. Without a previous surface only the first.
DAYS_AHEAD = 128
SLOTS_2 = SLOTS + 2
DAY_COLUMNS_2 = (
    *(name for name in DAY_COLUMNS if name != "level"),
    "daily",  # a session's deviation at the money, a month out
    "rate",  # implied by parity; 0 where the folder has its own
    "source_return",
    "turnover",  # see signals.session_shape
    "eve",  # 1 if the exchange is closed on the next day
    "shared_level_bend",
    "noise",  # the log of the fit's typical error, in daily deviations
    "slope",  # log volatility of the far expiries less that of the near ones
    "noise_inside",  # the log of recent fits' errors over the usual noise: in the money, and out
    "noise_outside",
    "basis_miss",  # what the regressions of habits.py have lately left unexplained
    "level_miss",
    "shared_skew",  # shared: the mean over expiries, by volume
    *(f"shared_{x}_{y}" for x in ("basis", "level") for y in ("gap", "slow_gap", "change")),
)
SLOT_COLUMNS_2 = (
    "tau",
    "time",  # on the session clock
    "basis",  # ln(F / spot) less the interest, in daily deviations
    "level",  # the log of the volatility at the money, on the session clock
    *FACTORS,  # each clock over the variance at the money
    *("busy", "activity", "traded", "skew", "reach"),
    # See history.py for these.
    *(
        f"{x}_{y}"
        for x in ("basis", "level")
        for y in ("gap", "slow_gap", "change", "bend", "roll")
    ),
    *("skew_gap", "skew_slow_gap", "skew_bend", "curvature_gap", "curvature_slow_gap"),
)
PARTS_2 = (
    DAYS_AHEAD + 1,
    len(DAY_COLUMNS_2),
    2 * N_REGRESSORS * (N_REGRESSORS + 1),
    SLOTS_2 * len(SLOT_COLUMNS_2),
)
