"""The three labels, and the text of a title once the forum's markup is gone."""

import html
import re
import unicodedata

LABELS = ("bullish", "bearish", "neutral")

_SPELLINGS = {
    spelling: label
    for label, others in {
        "bullish": ("positive", "看涨", "看多", "积极"),
        "bearish": ("negative", "看跌", "看空", "消极"),
        "neutral": ("中性", "中立"),
    }.items()
    for spelling in (label, *others)
}
_MARKUP = re.compile(
    "|".join(
        [
            r"https?://[!-~]*|www\.[!-~]+",
            r"</?[a-z][^<>]{0,200}>",
            r"\$[^$()]{1,30}\([a-z0-9.]{1,12}\)\$",  # $沪深300(SH000300)$
            r"\$[^$()]{1,30}\([a-z0-9.]{0,12}\)?$",  # the same, cut off by the length limit
            r"\$(?=[^$]{0,19}[一-鿿])[^$\s,。!?]{1,20}\$",  # a fund's tag, which has no code
            r"@[\w-]{1,20}(?:\s*:|\s|$)",
            r"\[(?:图片|视频|链接|表情|image|photo|video|link|deleted|removed)\]",
        ]
    ),
    re.IGNORECASE,
)
_EMOTICON = re.compile(r"(\[([^\[\]\s]{1,6})\])\1*")


def parse_label(text: str) -> str | None:
    """The label that a word spells, in English or Chinese.

    >>> parse_label(" Bullish"), parse_label("看跌"), parse_label("not bullish")
    ('bullish', 'bearish', None)
    """
    return _SPELLINGS.get(text.strip().lower())


def clean_title(title: str) -> str:
    """Drop cashtags, mentions, links and media tags. An emoticon leaves its name, once.

    The name stays because some emoticons are the opinion: [看多] says "bullish".

    >>> clean_title("$某指数(SH000999)$明天见分晓！[看多][看多][图片]")
    '明天见分晓! 看多'
    """
    text = unicodedata.normalize("NFKC", html.unescape(title))
    text = "".join(c for c in text if c.isspace() or unicodedata.category(c) not in ("Cc", "Cf"))
    # The apostrophe is the one that keeps a cell of our own output text in a spreadsheet.
    text = _MARKUP.sub(" ", text.removeprefix("'"))
    return " ".join(_EMOTICON.sub(r" \2 ", text).split())


def has_words(text: str) -> bool:
    """Whether a cleaned title holds a letter of any script."""
    return any(character.isalpha() for character in text)
