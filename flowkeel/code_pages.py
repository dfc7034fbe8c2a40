"""Guesses the code page of text that is not Unicode."""

import re

_CANDIDATES = ("cp1251", "cp1250", "cp949", "cp932", "gb18030", "big5", "cp1253", "koi8_r", "cp1254")
"""Where several fit equally well, the first is taken."""
_SAMPLE_BYTES, _SAMPLE_WORDS = 2**20, 2000
_WORD = re.compile(rb"[\x40-\x7e\x80-\xff]+")
_KOREAN = re.compile(rb"(?:[\x40-\x7e]|[\xb0-\xc8][\xa1-\xfe])+")
_SYMBOL = "[\xa1-\xa9\xac\xaf\xb3\xb6\xb8\xb9\xbc-\xbf\xd7\xf7\u0152\u0178\u0192]"
_UNLIKELY = re.compile(
    rf"[^\x00-\x7f\xa0]{{3}}|\w{_SYMBOL}\w|\b{_SYMBOL}[^\x00-\x7f]|^{_SYMBOL}[^\x00-\x7f]|^[\xc0-\xff]{{2}}$"
)
"""What a Western word seldom has: three special characters in a row, or a symbol among its letters."""


def guess(data: bytes) -> tuple[str, ...]:
    """The code pages to try, the likeliest first. Windows-1252 leads if the words look Western in it."""
    words = [word for word in dict.fromkeys(_WORD.findall(data[:_SAMPLE_BYTES])) if not word.isascii()]
    words = words[:_SAMPLE_WORDS]
    western = (word.decode("cp1252", "replace") for word in words)
    if 10 * sum("\ufffd" in word or bool(_UNLIKELY.search(word)) for word in western) <= len(words):
        return ("cp1252", *_CANDIDATES)
    from charset_normalizer import from_bytes  # here, since few files need it and it is slow to load

    scores = {
        encoding: (round(match.chaos, 2), -round(match.coherence, 1))
        for match in from_bytes(b" ".join(words), cp_isolation=list(_CANDIDATES))
        for encoding in match.could_be_from_charset
        # Chinese and Japanese fit the Korean code page too, but not its rows of common syllables.
        if encoding != "cp949" or all(_KOREAN.fullmatch(word) for word in words)
    }
    return (*sorted((name for name in _CANDIDATES if name in scores), key=scores.__getitem__), "cp1252")
