"""CSV as spreadsheets save it: any delimiter, a title above the header, decimal commas, thousands marks."""

import contextlib
import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Container, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from flowkeel.errors import InputError, InputWarning
from flowkeel.text import lines_of, write_atomically

MAX_LINES_ABOVE_HEADER = 30

_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt"}
_DELIMITERS = ",;\t|"
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_ONLY_NUMBERS = re.compile(r"[\"\s+\u2212.-]*\d[\d\s\"'\u2019.,;|eE+\u2212-]*")
_NUMBER = re.compile(r"[+-]?[\d.,]+(e[+-]?\d+)?", re.IGNORECASE)
_MEASURE = re.compile(r"([+-]?[.,]?\d[\d.,]*(?:e[+-]?\d+)?)\s*([^\W\d_][^\d\s]{0,15})?", re.IGNORECASE)
_POINTED = re.compile(r"[0-9]{1,15}\.[0-9]{1,20}")
_SIMPLE = re.compile(r"-?[0-9]{1,15}(?:\.[0-9]{1,2}|\.[0-9]{4,20})?")


def column_name(heading: str) -> str:
    """`Latency (ms)` is the column `latency_ms`."""
    return re.sub(r"[\s()\[\]/]+|-(?!>)", "_", unicodedata.normalize("NFKC", heading).lower()).strip("_#")


def _plain(cell: str) -> str:
    if _POINTED.fullmatch(cell):
        return cell
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))", "", text)


def _without_unit(cell: str) -> str:
    text = _plain(cell)
    return match[1] if (match := _MEASURE.fullmatch(text)) else text


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that a number proves, if it does."""
    marks = [char for char in text if char in ",."]
    if not marks or not _NUMBER.fullmatch(text):
        return None
    if _GROUPED[marks[-1]].fullmatch(text):
        return None if len(marks) == 1 else ",."[marks[-1] == ","]
    return marks[-1]


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line, as far as a header could reach."""
    return [
        cell.strip()
        for cell in next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
    ]


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some spelling, with or without a unit."""
    return bool(_MEASURE.fullmatch(_plain(cell)))


def spelling_key(name: str) -> str:
    """The same for names that differ only in letter case, in the kind or number of spaces, or invisibly."""
    return " ".join(
        re.sub("[\u00ad\u200b\ufeff]", "", unicodedata.normalize("NFKC", name)).casefold().split()
    )


class Header(NamedTuple):
    """A table's header line."""

    lines_above: int
    delimiter: str
    columns: list[str]


def find_header(
    text: str, required: Iterable[str], aliases: Mapping[str, str] | None = None
) -> Header | None:
    """The first line that has all the required columns, under their own names or an alias."""
    needed = set(required)
    for index, line in enumerate(islice(lines_of(text), MAX_LINES_ABOVE_HEADER + 1)):
        for delimiter in _DELIMITERS:
            cells = split_line(line, delimiter)
            names = [(aliases or {}).get(name, name) for name in map(column_name, cells)]
            if needed <= set(names):
                return Header(index, delimiter, names)
    return None


def assume_header(text: str, source: str, columns: Sequence[str]) -> Header | None:
    """For a file that starts with a name and numbers, as many as `columns`. The guess is an InputWarning."""
    above, first = next(((n, line) for n, line in enumerate(lines_of(text)) if line.strip()), (0, ""))
    for delimiter in _DELIMITERS:
        cells = split_line(first, delimiter)
        if len(cells) == len(columns) and all(map(is_number, cells[1:])):
            guess = f"{source} has no header, so its columns are taken to be {', '.join(columns)}"
            warnings.warn(guess, InputWarning, stacklevel=2)
            return Header(above - 1, delimiter, list(columns))
    return None


class Table:
    """The rows below a CSV file's header, read by column. Every error names its line and column."""

    def __init__(
        self,
        text: str,
        source: str,
        required: Sequence[str],
        aliases: Mapping[str, str] | None = None,
        header: Header | None = None,
    ) -> None:
        """`header` stands in for the header line of a file that has none."""
        header = header or find_header(text, required, aliases)
        if header is None:
            raise InputError(f"{source}: no header has the columns {', '.join(required)}; add one")
        skip, self._delimiter, self.columns = header
        self.source = source
        self.lines: list[int] = []
        self._rows: list[tuple[str, ...]] = []
        self._doubts: dict[str, bool] = {}
        seen: dict[str, str] = {}  # a name that is on many lines is kept once
        reader = csv.reader(
            islice(lines_of(text), skip + 1, None), delimiter=self._delimiter, skipinitialspace=True
        )
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                line = skip + 1 + reader.line_num
                if any(cells[len(self.columns) :]):
                    raise InputError(
                        f"{source}, line {line}: more cells than columns; quote any {self._delimiter!r}"
                    )
                is_note = (
                    len(required) > 1 and cells and cells[0].startswith(("#", "```")) and not any(cells[1:])
                )
                if any(cells) and not is_note:
                    self.lines.append(line)
                    self._rows.append(tuple(seen.setdefault(cell, cell) for cell in cells))
        except csv.Error as error:
            raise InputError(f"{source}, line {skip + 1 + reader.line_num}: {error}") from None
        if not self._rows:
            raise InputError(f"{source}: there are no rows below the header")
        if self._ends_in_total():
            del self._rows[-1], self.lines[-1]

    def _ends_in_total(self) -> bool:
        """Whether the last row is called a total, and some cell of it is the sum of those above."""
        if len(self._rows) < 3 or not _TOTALS & {cell.lower().rstrip(":") for cell in self._rows[-1]}:
            return False
        for column in self.columns:
            with contextlib.suppress(InputError):
                *above, last = self.numbers(column)
                if last and math.isclose(last, sum(above), rel_tol=1e-3):
                    return True
        return False

    def fault(self, row: int, column: str, what: str) -> InputError:
        """An error about one cell. Rows count from 0 below the header."""
        return InputError(f"{self.source}, line {self.lines[row]}, column {column}: {what}")

    def texts(self, column: str, required: bool = True) -> list[str]:
        """A column's cells. A column that the header lacks is all empty."""
        if self.columns.count(column) > 1:
            raise InputError(f"{self.source}: the header has {column} twice; keep one")
        if column not in self.columns:
            return [""] * len(self._rows)
        index = self.columns.index(column)
        cells = [unicodedata.normalize("NFC", row[index]) if index < len(row) else "" for row in self._rows]
        if required and not all(cells):
            raise self.fault(cells.index(""), column, "it is empty; fill it in")
        return cells

    def unique_texts(self, column: str) -> list[str]:
        """A column's cells, which must all differ."""
        first_row: dict[str, int] = {}
        for row, cell in enumerate(self.texts(column)):
            if first_row.setdefault(cell, row) != row:
                raise self.fault(
                    row, column, f"{cell!r} is on line {self.lines[first_row[cell]]} too; keep one"
                )
        spellings: dict[str, str] = {}
        for cell in first_row:
            if (other := spellings.setdefault(spelling_key(cell), cell)) != cell:
                doubt = f"{self.source}: {other!r} and {cell!r} are kept apart, although they look alike"
                warnings.warn(doubt, InputWarning, stacklevel=2)
                break
        return list(first_row)

    @cached_property
    def _proven_marks(self) -> set[str | None]:
        marked = {cell for row in self._rows for cell in row if "," in cell or "." in cell}
        return {_decimal_mark(_without_unit(cell)) for cell in marked} - {None}

    def _may_be_grouped(self, column: str) -> bool:
        """Whether a column's marks may be those of thousands, where no other cell proves what they are.

        A program that writes decimals writes 640.000 beside 1.980, or 640 beside 1.98. One that marks
        thousands writes 640 beside 1.980.
        """
        if column not in self._doubts:
            cells = {_without_unit(cell).lstrip("+-") for cell in self.texts(column, required=False)}
            whole = [len(cell) for cell in cells if cell.isdecimal() and cell.strip("0")]
            marked = [cell for cell in cells if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell)]
            foreign = self._delimiter == ";" and any("." in cell for cell in marked)
            ends_in_zero = any(cell.endswith("0") for cell in marked)
            longest = max(whole, default=0)
            self._doubts[column] = 0 < longest <= 3 and (ends_in_zero or (foreign and longest == 3))
            if foreign and longest <= 3 and not self._doubts[column]:
                guess = (
                    f"{self.source}, column {column}: the point in {min(marked)} is taken for a decimal one"
                )
                warnings.warn(guess, InputWarning, stacklevel=2)
        return self._doubts[column]

    def numbers(
        self,
        column: str,
        required: bool = True,
        units: Mapping[str, float] | None = None,
        blanks: Container[str] = ("",),
    ) -> list[float]:
        """An empty cell, where that is allowed, is NaN. So is any other of `blanks`.

        `units` has the factor for each unit that a cell may end in, in lower case. The key "" is for no unit.
        """
        cells, units = self.texts(column, required), units or {"": 1.0}
        return [
            self._measure(row, column, cell, units) if cell.lower() not in blanks else math.nan
            for row, cell in enumerate(cells)
        ]

    def _measure(self, row: int, column: str, cell: str, units: Mapping[str, float]) -> float:
        if _SIMPLE.fullmatch(cell) or (_POINTED.fullmatch(cell) and self._proven_marks == {"."}):
            return float(cell) * units[""]
        if len(units) == 1 or not (match := _MEASURE.fullmatch(_plain(cell))) or not match[2]:
            return self.number(row, column, cell) * units[""]
        if match[2].lower() not in units:
            raise self.fault(
                row, column, f"the unit of {cell[:50]!r} is none of {', '.join(filter(None, units))}"
            )
        return self.number(row, column, match[1]) * units[match[2].lower()]

    def number(self, row: int, column: str, cell: str) -> float:
        """One cell as a number. Where its comma or point is ambiguous, the file's other cells decide."""
        text = _plain(cell)
        mark = _decimal_mark(text)
        if mark is None and ("," in text or "." in text):  # such as 1,234: the other cells decide
            if len(self._proven_marks) == 1:
                (mark,) = self._proven_marks
            elif _NUMBER.fullmatch(text) and (
                ("," in text and self._delimiter != ";") or self._may_be_grouped(column)
            ):
                raise self.fault(
                    row,
                    column,
                    f"the {'comma' if ',' in text else 'point'} in {cell!r} is ambiguous: it could mark "
                    "thousands "
                    f"or decimals; write {re.sub('[.,]', '', text)} or {text.replace(',', '.')}0",
                )
            else:
                mark = "," if "," in text else "."
        whole, _, fraction = text.partition(mark or ".")
        thousands = "." if mark == "," else ","
        if _GROUPED[thousands].fullmatch(whole):
            whole = whole.replace(thousands, "")
        try:
            value = (
                float(f"{whole}.{fraction}" if fraction else whole) if _NUMBER.fullmatch(text) else math.nan
            )
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.fault(row, column, f"{cell[:50]!r} is not a number")
        return value


class NumberRow(NamedTuple):
    """One line of a file of bare numbers."""

    line: int
    numbers: list[float]


def number_rows(text: str, source: str, wanted: str) -> list[NumberRow]:
    """Lines of equally many numbers, with any delimiter. A title, headings and comments are skipped.

    `wanted` says what the file should hold, for the message if it has no such lines.
    """
    lines = [line.partition("#")[0].strip().strip("`") for line in text.split("\n")]
    start = next((index for index, line in enumerate(lines) if _ONLY_NUMBERS.fullmatch(line)), None)
    if start is None or sum(map(bool, lines[:start])) > MAX_LINES_ABOVE_HEADER:
        raise InputError(f"{source}: it has no lines of numbers; give {wanted}")
    body = [(number, line) for number, line in enumerate(lines[start:], start + 1) if line.strip(_DELIMITERS)]
    _, first = body[0]
    blanks = re.search(r"[\d.]\s+[\d.+-]", first)
    delimiter = next((mark for mark in ";\t|" if mark in first), None if blanks else ",")
    cells = [
        (number, next(csv.reader([line], delimiter=delimiter)) if delimiter else line.split())
        for number, line in body
    ]
    if delimiter == "\t":  # tabs may be mere alignment
        cells = [(number, " ".join(row).split()) for number, row in cells]
    for _, row in cells:
        while row and not row[-1].strip():
            row.pop()
    width = len(cells[0][1])
    if uneven := next(((number, len(row)) for number, row in cells if len(row) != width), None):
        raise InputError(
            f"{source}, line {uneven[0]}: it has {uneven[1]} numbers, and the first line has {width}"
        )
    for number, line in enumerate(lines[:start], 1):  # a damaged first row must not pass for a heading
        row = line.split(delimiter)
        if (
            len(row) == width > 1
            and 2 * sum(bool(_ONLY_NUMBERS.fullmatch(cell.strip())) for cell in row) >= width
        ):
            raise InputError(
                f"{source}, line {number}: only some of it is numbers; mend it, or start it with #"
            )
    with contextlib.suppress(ValueError):  # plain numbers, of which there may be millions
        rows = [NumberRow(number, list(map(float, row))) for number, row in cells]
        if all(math.isfinite(sum(row.numbers)) for row in rows):
            return rows
    by_line, names = dict(cells), [str(column + 1) for column in range(width)]
    spaced = "\n".join(";".join(by_line.get(number, ())) for number in range(1, len(lines) + 1))
    table = Table(spaced, source, names, header=Header(-1, ";", names))
    columns = zip(*map(table.numbers, names), strict=True)
    return [NumberRow(line, list(row)) for line, row in zip(table.lines, columns, strict=True)]


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.12g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"  # a spreadsheet would run it as a formula
    return value


def csv_lines(rows: Iterable[Iterable[object]]) -> str:
    """Rows as CSV, in which no text can be taken for a spreadsheet's formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def to_csv(rows: Sequence[Mapping[str, object]]) -> str:
    """Rows as CSV, under a header made of the first row's keys."""
    return csv_lines([rows[0] if rows else (), *(row.values() for row in rows)])


def write_columns(path: Path, columns: Mapping[str, Iterable[object]]) -> None:
    """Write a CSV file from columns of equal length, whole or not at all."""
    write_atomically(path, csv_lines(chain([columns], zip(*columns.values(), strict=True))))


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write a CSV file from rows with the same keys, whole or not at all."""
    write_atomically(path, to_csv(rows))
