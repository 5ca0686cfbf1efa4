"""Numbers in a table's cells, with a decimal point or comma and with thousands set apart."""

from collections.abc import Callable, Iterable, Sequence

import polars as pl

from flowbatch.formats.text import TextFile, quoted
from flowbatch.formats.values import as_numbers, numbers_or_nan

_OTHER = {".": ",", ",": "."}
_EITHER_WAY = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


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
