"""Text as node ids and numbers, with a decimal point or comma and with thousands set apart."""

from collections.abc import Callable, Iterable, Sequence

import polars as pl

from flowbatch.formats.text import TextFile, quoted

MISSING = ["", "na", "n/a", "#n/a", "null", "none"]
"""The ways to write that there is no number, in lower case."""

_LAST_EXACT = float(1 << 53)
_OTHER = {".": ",", ",": "."}
_EITHER_WAY = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def as_ids(text: pl.Series) -> pl.Series:
    """Integers if every id is written as one, else the text: `007` and `7` are two ids."""
    numbers = text.cast(pl.Int64, strict=False)
    return numbers if numbers.cast(pl.String).eq_missing(text).all() else text


def as_id_lists(text: pl.Series) -> pl.Series:
    """`as_ids` for lists of ids."""
    flat = text.explode().drop_nulls()
    return text.cast(pl.List(as_ids(flat).dtype))


def as_numbers(text: pl.Series) -> tuple[pl.Series, int | None]:
    """Floats, and the index of the first text that is neither a number nor marked as missing."""
    numbers = text.cast(pl.Float64, strict=False)
    if numbers.null_count() > text.null_count():
        wrong = (numbers.is_null() & ~text.str.to_lowercase().is_in(MISSING)).arg_true()
        if len(wrong):
            return numbers, wrong[0]
    rounded = numbers == _LAST_EXACT
    if rounded.any():  # 2^53 + 1 must stay too large for a flow, not become the largest one.
        rounded &= text.str.starts_with(str((1 << 53) + 1))
        numbers = numbers.set(rounded.fill_null(False), _LAST_EXACT + 2)
    return numbers, None


def numbers_or_nan(text: pl.Series) -> pl.Series:
    """Floats, with null for what is marked as missing and NaN for any other text."""
    numbers = text.cast(pl.Float64, strict=False)
    is_wrong = numbers.is_null() & ~text.str.to_lowercase().is_in(MISSING)
    return numbers.set(is_wrong.fill_null(False), float("nan"))


def narrowed(numbers: pl.Series) -> pl.Series:
    """Floats as integers if all are whole."""
    whole = numbers.cast(pl.Int64, strict=False)
    return whole if whole.cast(pl.Float64).eq_missing(numbers).all() else numbers


def _grouped(mark: str) -> str:
    """The pattern of a number with this decimal mark whose thousands are set apart."""
    gap = f"[{_OTHER[mark]} '\u2019\u202f]"
    return rf"^[+-]?[1-9][0-9]{{0,2}}({gap}[0-9]{{3}})+([{mark}][0-9]*)?$"


class NumberReader:
    """Reads a file's columns of numbers, all with the one decimal mark that its values show."""

    def __init__(
        self,
        file: TextFile,
        read_again: Callable[[], Iterable[pl.DataFrame]],
        columns: Sequence[str],
        separator: str,
        mark: str | None,
        skip_invalid: bool = False,
    ) -> None:
        self._file, self._read_again, self._columns = file, read_again, columns
        self._separator, self._mark, self._skip_invalid = separator, mark, skip_invalid

    def convert(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows with floats in those columns. Under `skip_invalid`, other text is NaN."""
        present = [rows[name] for name in self._columns if name in rows]
        return rows.with_columns(self._numbers(rows["line"], text) for text in present)

    def _numbers(self, lines: pl.Series, text: pl.Series) -> pl.Series:
        plain = text
        if len(marked := text.str.contains("[., '\u2019\u202f]").arg_true()):
            self._mark = self._mark or self._find_mark(lines[marked[0]], text[marked[0]])
            plain = _with_point(text, self._mark)
        numbers, wrong = as_numbers(plain)
        if wrong is not None and self._skip_invalid:
            return numbers_or_nan(plain)
        if wrong is not None:
            mark = f" with the decimal mark '{self._mark}'" if wrong in marked else ""
            raise self._file.error(lines[wrong], f"{quoted(text[wrong])} is not a number{mark}.")
        return numbers

    def _find_mark(self, line: int, example: str) -> str:
        """The mark of the first number that can be read in one way only."""
        unclear: set[str] = set()
        for rows in self._read_again():
            text = pl.concat([rows[name] for name in self._columns])
            text = text.filter(text.str.contains("[.,]"))
            either_way = text.str.contains(_EITHER_WAY)
            unclear.update(text.filter(either_way).str.slice(-4, 1).unique())
            for clear in text.filter(~either_way).head(1):
                last = clear[max(clear.rfind("."), clear.rfind(","))]
                return _OTHER[last] if clear.count(last) > 1 else last
        usual = "," if self._separator == ";" else "."
        if unclear <= {usual}:
            return usual
        raise self._file.error(
            line,
            f"{quoted(example)} may have a decimal mark or thousands set apart. "
            "Say which mark is decimal with --decimal . or --decimal ,",
        )


def _with_point(text: pl.Series, mark: str) -> pl.Series:
    """The numbers as a program writes them. Text that does not fit the mark stays unreadable."""
    grouped = text.str.contains(_grouped(mark))
    if grouped.any():
        text = text.str.replace_all(f"[^0-9{mark}+-]", "").zip_with(grouped, text)
    return text if mark == "." else text.str.replace_many([",", "."], [".", ","])
