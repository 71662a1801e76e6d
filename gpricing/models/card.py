"""What a stored model was trained on."""

from dataclasses import dataclass, field
from typing import Any

ANY_VOLATILITY = "any"


@dataclass(frozen=True)
class Source:
    """One market that a model learned from, with the first and last day of each use."""

    name: str
    trained: list[str]
    validated: list[str]


@dataclass(frozen=True)
class ModelCard:
    """What a model was trained on, and so what it must be given to price.

    Attributes:
        horizon: The length of its volatility trajectories.
        volatility: Their source: ``intraday`` or ``daily`` for HAR, or ``file``. It is
            ``ANY_VOLATILITY`` if the model's markets had different ones.
        sentiment: Whether any gate is open.
        rates: Whether each of its markets had a rate curve.
        ranges: Least and greatest ``moneyness`` (X/K), ``tau``, ``spot`` and, from format 2 on,
            ``move`` (the day's log return) on training days.
        trained: The first and last training day of the run that made it.
        sources: The markets of that run, after those of the model that it started from.
        price_column: ``settlement``, ``close`` or ``mid``; empty if mixed or unknown.
        bands: What :mod:`gpricing.bands` calibrated, if anything.
    """

    horizon: int
    volatility: str
    sentiment: bool
    rates: bool
    previous_surface: bool
    buckets: list[str]
    ranges: dict[str, list[float]]
    trained: list[str]
    simulated: bool
    sources: list[Source] = field(default_factory=list)
    price_column: str = ""
    bands: dict[str, Any] | None = None

    def hindsight(self, first: str, last: str, simulated: bool = False) -> list[str]:
        """A note for each source whose days are among those from ``first`` to ``last``.

        Markets move together, so a span counts whatever market it came from. A model with one
        source has also seen the future of every day before that source's first. Real days tell
        nothing of a ``simulated`` market's.

        >>> source = Source("A", ["2020-01-02", "2020-09-30"], ["2020-10-01", "2020-12-31"])
        >>> card = ModelCard(252, "daily", False, False, False, [], {}, [], False, [source])
        >>> card.hindsight("2021-01-04", "2021-06-30")
        []
        >>> card.hindsight("2020-11-02", "2020-11-02")[0][:58]
        'The model was chosen on validation days up to 2020-12-31, '
        """
        if simulated and not self.simulated:
            return []
        notes, sources = [], self.sources or [Source("", self.trained, [])]
        for source in sources:
            where = f" of {source.name}" if len(sources) > 1 else ""
            uses = {"trained on": source.trained, "chosen on validation": source.validated}
            for use, span in uses.items():
                if span and first <= span[1] and (span[0] <= last or len(sources) == 1):
                    day = max(first, span[0]) if where else first
                    notes.append(
                        f"The model was {use} days{where} up to {span[1]}, so its prices for "
                        f"{day} hold hindsight."
                    )
                    break
        return list(dict.fromkeys(notes))
