"""TimeXer (Wang et al., NeurIPS 2024) for realized variance, with sentiment and a price chart.

Patches of the variance's own history and one learned global token attend to each other. The
global token alone then attends to the exogenous tokens: one for each sentiment feature's recent
series, and one for a CNN's encoding of the chart.
"""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpricing.signals.har import KNOTS, spread_knots
from gpricing.signals.sentiment import FEATURES
from gpricing.timexer import charts

HORIZON = int(KNOTS[-1])
SENTIMENT_DAYS = 5
CHART_CHANNELS = 8


class Block(nn.Module):
    """Self-attention, cross-attention of the last token, and a feed-forward layer."""

    def __init__(self, width: int, heads: int, dropout: float) -> None:
        super().__init__()
        self.within = nn.MultiheadAttention(width, heads, batch_first=True)
        self.across = nn.MultiheadAttention(width, heads, batch_first=True)
        self.feed_forward = nn.Sequential(
            nn.Linear(width, 2 * width), nn.GELU(), nn.Linear(2 * width, width)
        )
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(3))
        self.dropout = nn.Dropout(dropout)

    def forward(
        self,
        tokens: Float[Tensor, "day token width"],
        exogenous: Float[Tensor, "day variate width"] | None,
    ) -> Float[Tensor, "day token width"]:
        mixed, _ = self.within(tokens, tokens, tokens, need_weights=False)
        tokens = self.norms[0](tokens + self.dropout(mixed))
        if exogenous is not None:
            patches, bridge = tokens[:, :-1], tokens[:, -1:]
            news, _ = self.across(bridge, exogenous, exogenous, need_weights=False)
            tokens = torch.cat([patches, self.norms[1](bridge + self.dropout(news))], dim=1)
        return self.norms[2](tokens + self.dropout(self.feed_forward(tokens)))


def chart_encoder(width: int, dropout: float) -> nn.Module:
    """The first layer reads one day's three pixel columns at a time."""
    cells = (charts.HEIGHT // 4) * (charts.CHART_DAYS // 2)
    return nn.Sequential(
        nn.Conv2d(1, CHART_CHANNELS, kernel_size=(4, 3), stride=(2, 3), padding=(1, 0)),
        nn.GELU(),
        nn.Conv2d(CHART_CHANNELS, CHART_CHANNELS, kernel_size=3, stride=2, padding=1),
        nn.GELU(),
        nn.Flatten(),
        nn.Dropout(dropout),
        nn.Linear(CHART_CHANNELS * cells, width),
        nn.LayerNorm(width),
    )


class TimeXer(nn.Module):
    """Log variance of each of the next ``HORIZON`` days.

    The network sees the log history less its own mean, which is added back at the end, so a
    forecast scales with the variance. Untrained, it returns that mean plus ``offset``. The head
    has one output for each of HAR's knots, since a few years of days cannot fit 252 separately.
    """

    spread: Tensor

    def __init__(
        self,
        patches: int,
        patch_days: int,
        width: int,
        heads: int,
        layers: int,
        dropout: float,
        offset: float = 0.0,
        sentiment: bool = True,
        images: bool = True,
    ) -> None:
        super().__init__()
        self.patch_embedding = nn.Linear(patch_days, width)
        self.positions = nn.Parameter(0.1 * torch.randn(patches, width))
        self.global_token = nn.Parameter(0.1 * torch.randn(1, 1, width))
        self.blocks = nn.ModuleList(Block(width, heads, dropout) for _ in range(layers))
        self.head = nn.Linear((patches + 1) * width, len(KNOTS))
        nn.init.zeros_(self.head.weight)
        nn.init.constant_(self.head.bias, offset)
        self.dropout = nn.Dropout(dropout)
        # These are built even when unused, so that an ablation starts from the same weights.
        self.variate_embedding = nn.Linear(SENTIMENT_DAYS, width)
        self.variate_identities = nn.Parameter(0.1 * torch.randn(len(FEATURES), width))
        self.chart_encoder = chart_encoder(width, dropout)
        self.uses_sentiment, self.uses_images = sentiment, images
        spread = np.stack([spread_knots(knot, HORIZON) for knot in np.eye(len(KNOTS))])
        self.register_buffer("spread", torch.from_numpy(spread).float(), persistent=False)

    def forward(
        self,
        history: Float[Tensor, "day lookback"],
        sentiment: Float[Tensor, "day feature lag"],
        chart: Float[Tensor, "day row column"],
    ) -> Float[Tensor, "day horizon"]:
        level = history.mean(dim=1, keepdim=True)
        patches = self.patch_embedding((history - level).unflatten(1, (len(self.positions), -1)))
        bridge = self.global_token.expand(len(history), -1, -1)
        tokens = torch.cat([patches + self.positions, bridge], dim=1)
        variates = []
        if self.uses_sentiment:
            variates.append(self.variate_embedding(sentiment) + self.variate_identities)
        if self.uses_images:
            variates.append(self.chart_encoder(chart[:, None])[:, None])
        exogenous = self.dropout(torch.cat(variates, dim=1)) if variates else None
        for block in self.blocks:
            tokens = block(tokens, exogenous)
        return level + self.head(self.dropout(tokens.flatten(1))) @ self.spread
