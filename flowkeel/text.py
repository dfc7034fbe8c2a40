"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

from flowkeel.errors import InputError

Json = dict[str, Any]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if b"\0" in data[:2]:
        return ("utf-16-be" if data[0] == 0 else "utf-16-le",)
    declared = re.match(rb"<\?xml[^>]{1,80}encoding=[\"']([\w-]+)", data)
    if declared and not re.fullmatch(rb"(?i)iso-8859-1|latin-?1|utf-?(16|32).*", declared[1]):
        return ("utf-8", declared[1].decode(), "cp1252")
    return ("utf-8", "cp1252")


def decode(data: bytes, source: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{source}: this is not text; save it as UTF-8")


def read_text(path: Path, max_bytes: int) -> str:
    """A file's text, in any encoding that `decode` knows. A larger file is refused without being read."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes")
    return decode(data, str(path))


def write_atomically(path: Path, text: str) -> None:
    """After a crash or a full disk, `path` holds the old text or the new, never a part."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def figure_text(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics, or as a label to hide."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
