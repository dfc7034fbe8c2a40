"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import os
import re
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

from flowkeel import code_pages, workbook
from flowkeel.errors import InputError, InputWarning

Json = dict[str, Any]

assumed_encoding: ContextVar[str | None] = ContextVar("assumed_encoding", default=None)
"""What `--encoding` names: the code page of every file that is not Unicode."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class FileText(NamedTuple):
    """A file's text, and how it was got."""

    text: str
    encoding: str
    """Or `xlsx`, for a workbook."""
    warnings: tuple[str, ...] = ()


def check_encoding(name: str) -> str:
    """Python's name for a text encoding that a user has named."""
    try:
        "a".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError(
            f"unknown encoding {name!r}; give one such as cp1251, cp1250, gbk or shift_jis"
        ) from None


def _stated_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if b"\0" in data[:2]:
        return ("utf-16-be" if data[0] == 0 else "utf-16-le",)
    declared = re.match(rb"<\?xml[^>]{1,80}encoding=[\"']([\w-]+)", data)
    if declared and not re.fullmatch(rb"(?i)iso-8859-1|latin-?1|utf-?(16|32).*", declared[1]):
        return ("utf-8", declared[1].decode())
    return ("utf-8",)


def _first_fit(data: bytes, encodings: tuple[str, ...]) -> FileText | None:
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
            return FileText(text, encoding)
    return None


def _mended_utf8(data: bytes) -> FileText | None:
    """UTF-8 with a few other bytes, as when two files were joined. Those are read as Windows-1252."""
    text, stray = data.decode("utf-8", "surrogateescape"), re.compile("[\udc80-\udcff]")
    bad = stray.subn("", sample := text[:1_000_000])[1]
    if not bad or len(sample) - len(sample.encode("ascii", "ignore")) - bad < 2 * bad:
        return None
    line = text.count("\n", 0, first.start() if (first := stray.search(text)) else 0) + 1
    text = stray.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    found = _first_fit(text.encode(), ("utf-8",))
    return found and found._replace(
        warnings=(f"line {line} is not UTF-8 as the rest is; check the names there",)
    )


def decode(data: bytes, source: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    if found := _first_fit(data, (*_stated_encodings(data), "cp1252")):
        return found.text
    raise InputError(f"{source}: this is not text; save it as UTF-8")


def text_of(data: bytes, source: str, max_bytes: int, encoding: str | None = None) -> FileText:
    """The text of a file's bytes, or a workbook's first sheet as CSV.

    Text that is not Unicode is read in `encoding`. Without one, its code page is guessed.
    """
    if workbook.is_workbook(data):
        sheet = workbook.read_sheet(data, source, max_bytes)
        left_out = f"only the sheet {sheet.name!r} is read, and not {', '.join(map(repr, sheet.others[:5]))}"
        return FileText(sheet.text, "xlsx", (left_out,) if sheet.others else ())
    if found := _first_fit(data, _stated_encodings(data)):
        return found
    if not (encoding or assumed_encoding.get()) and (mended := _mended_utf8(data)):
        return mended
    if named := encoding or assumed_encoding.get():
        if found := _first_fit(data, (check_encoding(named),)):
            return found
        raise InputError(f"{source}: this is not text in {named}; name another --encoding")
    if b"\0" in data or not (found := _first_fit(data, guesses := code_pages.guess(data))):
        raise InputError(f"{source}: this is not text; save it as UTF-8")
    if found.encoding == guesses[0] == "cp1252":
        return found
    sample = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", found.text[:100_000])
    doubt = (
        "it is not Unicode, and is read as "
        f"{found.encoding}{f', which gives {sample[0]!r}' if sample else ''}; "
        "if that is wrong, give --encoding or save it as UTF-8"
    )
    return found._replace(warnings=(doubt,))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """A file's bytes. A larger file is refused without being read to its end."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes")
    return data


def read_text(path: Path, max_bytes: int) -> str:
    """A file's text, as `text_of` gives it. A guess about it is an InputWarning."""
    found = text_of(read_bytes(path, max_bytes), str(path), max_bytes)
    for warning in found.warnings:
        warnings.warn(f"{path}: {warning}", InputWarning, stacklevel=2)
    return found.text


def lines_of(text: str) -> Iterator[str]:
    """The lines with their ends, one at a time. Unlike a StringIO, this makes no copy of the whole."""
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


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


def is_deeper(data: object, depth: int) -> bool:
    """Whether lists and tables nest more than `depth` levels inside `data`."""
    level: list[Any] = [data] if isinstance(data, dict | list) else []
    for _ in range(depth + 1):
        groups = [item.values() if isinstance(item, dict) else item for item in level]
        level = [item for group in groups for item in group if isinstance(item, dict | list)]
    return bool(level)
