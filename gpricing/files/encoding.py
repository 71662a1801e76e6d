"""Bytes to text: UTF-8, UTF-16, UTF-32, GBK, Big5 and Windows-1252."""

import codecs
import re

from gpricing.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE = 4096
# Below this many characters, their frequencies say nothing about the language.
_ENOUGH_CHARACTERS = 30


def decode(name: str, content: bytes) -> tuple[str, str | None]:
    """Return the text, and the code page if one had to be inferred.

    >>> decode("a.csv", "日期,收盘价".encode("gbk"))
    ('日期,收盘价', 'GBK')
    """
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    codec = marked or _unmarked_utf16(content[:_SAMPLE]) or "utf-8"
    try:
        return content.decode(codec), None
    except UnicodeDecodeError as error:
        start = error.start
    sample = content[max(content.rfind(b"\n", 0, start), 0) :][: 16 * _SAMPLE]
    if codec == "utf-8" and not _mostly_utf8(content):
        for label, page, fits in (
            ("Big5", "cp950", _is_big5),
            ("GBK", "gb18030", _is_gbk),
            ("Windows-1252", "cp1252", _is_latin),
        ):
            try:
                if fits(sample):
                    return content.decode(page), label
            except UnicodeDecodeError as error:
                start = error.start if page != "cp1252" else start
    line = content.count(b"\n", 0, start) + 1
    raise DataError(
        f"{name}, row {line}: byte 0x{content[start]:02X} does not fit the file's encoding, or "
        "that is none of UTF-8, UTF-16, GBK, Big5 and Windows-1252. Save the file as UTF-8."
    )


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 16 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _mostly_utf8(content: bytes) -> bool:
    """A damaged UTF-8 file must not pass for another encoding."""
    text = content[: 256 * _SAMPLE].decode("utf-8", "replace")
    return len(re.findall(r"[^\x00-\x7f\ufffd]", text)) > text.count("\ufffd")


def _is_big5(sample: bytes) -> bool:
    """Everyday Big5 stops at 0xC6, and unlike everyday GBK often ends on an ASCII byte."""
    pairs = re.findall(rb"[\x80-\xff][\x00-\xff]", sample)
    everyday = [pair for pair in pairs if re.fullmatch(rb"[\xa1-\xc6][\x40-\x7e\xa1-\xfe]", pair)]
    is_likely = len(everyday) >= 0.9 * len(pairs) and any(pair[1] < 0x80 for pair in everyday)
    return is_likely and len(pairs) >= 4 and not _is_latin(sample)


def _is_gbk(sample: bytes) -> bool:
    """Most double-byte text decodes as GBK, so ask whether the result is everyday Chinese."""
    wide = re.findall(r"[^\x00-\x7f]", sample.decode("gb18030", "replace"))
    everyday = [pair[0] for pair in (c.encode("gb2312", "ignore") for c in wide) if pair]
    if len(everyday) >= 0.9 * len(wide):
        if len(wide) < _ENOUGH_CHARACTERS or len(set(wide)) < _ENOUGH_CHARACTERS / 3:
            return True
        # Cyrillic lands on the rare characters after 0xD7, and Korean stops at 0xC8.
        if sum(lead <= 0xD7 for lead in everyday) >= 0.7 * len(wide) and max(everyday) > 0xC8:
            return True
    from charset_normalizer import from_bytes

    guess = from_bytes(sample).best() if len(wide) >= _ENOUGH_CHARACTERS else None
    return guess is not None and guess.encoding.startswith("gb")


def _is_latin(sample: bytes) -> bool:
    """Accents and signs stand alone or in pairs, where other scripts fill whole words."""
    return not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\xff][\x40-\xff]){4}", sample)
