"""Delimited text, in whatever encoding and with whatever separator it was saved."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import charset_normalizer

from app.errors import Invalid
from app.files.cells.table import Row, Sheet
from app.files.options import ImportOptions

_MAX_LINE = 2**20
_DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030", "cp949", "big5"]
_WORDS_TO_JUDGE = 2000  # That are not ASCII. They are plenty to tell a code page.
_BYTES_TO_A_CONTROL = 50  # Text has next to no control characters, and a binary file one in ten.
_NEARLY_AS_GOOD = 0.7  # The delimiters are tried in order, and an earlier one need not be the very best.
_LINES_TO_JUDGE = 300  # For the delimiter: well past any title.


def _decodes(path: Path, encoding: str) -> int | None:
    """The number of lines, if the whole file is valid in this encoding."""
    try:
        with path.open(encoding=encoding) as file:
            return 1 + sum(piece.count("\n") for piece in iter(lambda: file.read(2**20), ""))
    except UnicodeError:
        return None


def _code_page(path: Path) -> tuple[str, str]:
    """The likeliest Windows code page, and a word of the file as it reads in it."""
    words: dict[bytes, None] = {}
    with path.open("rb") as file:
        while len(words) < _WORDS_TO_JUDGE and (piece := file.read(2**20)):
            words |= (
                dict.fromkeys(word for word in re.split(rb'[,;\t"\r\n]+', piece) if not word.isascii())
                if not piece.isascii()
                else {}
            )
    sample = b" ".join(word[:200] for word in words)
    if len(re.findall(r"[^\x00-\x7f\ufffd]", mixed := sample.decode("utf-8", "replace"))) > 2 * mixed.count("\ufffd"):
        with path.open(encoding="utf-8", errors="replace") as text:
            row = next(number for number, line in enumerate(text, 1) if "\ufffd" in line)
        raise Invalid(
            f"The file is UTF-8 but for a damaged character in row {row}. Mend it, or set the option encoding."
        )
    western = sample.decode("cp1252", "replace")
    # Western text has its accented letters one or two at a time. Other alphabets turn into runs of them, or into signs.
    if not re.search(r"\ufffd|[^\x00-\x7f]{4}|[A-Za-z][³¹¿¥¾][a-z]|[£¥¯][a-z\xe0-\xff]", western):
        encoding = "cp1252"
    else:
        best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else "cp1252"
    return encoding, next(iter(words), b"")[:60].decode(encoding, "replace")


def _encoding(path: Path, given: str | None) -> tuple[str, int, list[str]]:
    with path.open("rb") as file:
        start = file.read(4096)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), given)
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    warnings = []
    if (lines := _decodes(path, encoding or "utf-8")) is None and encoding is None:
        encoding, word = _code_page(path)
        warnings.append(
            f"The file is not UTF-8, and was read as {encoding}, which gives {word!r}. If that is wrong, set "
            "the option encoding."
        )
        lines = _decodes(path, encoding)
    if (
        lines is None
        or len(re.findall(r"[\x01-\x08\x0e-\x19]", start.decode(encoding or "utf-8", "ignore")))
        > len(start) / _BYTES_TO_A_CONTROL
    ):
        raise Invalid(
            f"The file is not text in {encoding or 'utf-8'}. Save it as CSV in UTF-8 or as XLSX, or set the "
            "option encoding."
        )
    return encoding or "utf-8", lines, warnings


def _lines(path: Path, encoding: str) -> Iterator[str]:
    with path.open(encoding=encoding, newline="") as file:
        while line := file.readline(_MAX_LINE):
            if len(line) == _MAX_LINE:
                raise Invalid("The file has a line of over a million characters, so it is not a table.")
            yield line.replace("\x00", "").replace("\x1a", "").replace("\ufeff", "")


def _delimiter(sample: list[str]) -> str:
    """The one that splits most lines alike. A comma loses a tie, as it may be the decimal sign."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', sample[0] if sample else "", re.IGNORECASE):
        return next((name for name, sign in _DELIMITERS.items() if sign == declared[1]), "comma")

    def alike(name: str) -> int:
        try:
            widths = Counter(
                len(next(csv.reader([line.strip(" \r\n")], delimiter=_DELIMITERS[name], skipinitialspace=True), []))
                for line in sample
            )
        except csv.Error:
            return 0
        return max((count for width, count in widths.items() if width > 1), default=0)

    scores = {name: alike(name) for name in ("tab", "semicolon", "pipe", "comma")}
    best = max(scores.values())
    has_one_word_lines = sum(len(line.split()) == 1 for line in sample) > len(sample) / 2
    if best * 3 < alike("space") and not (has_one_word_lines and not best):
        return "space"
    return next(name for name, score in scores.items() if score >= _NEARLY_AS_GOOD * best) if best else "comma"


def text_sheet(path: Path, options: ImportOptions) -> Sheet:
    encoding, size, warnings = _encoding(path, options.encoding)
    delimiter = options.delimiter or _delimiter(
        [line for line in islice(_lines(path, encoding), _LINES_TO_JUDGE) if line.strip()]
    )

    def rows() -> Iterator[Row]:
        reader = csv.reader(_lines(path, encoding), delimiter=_DELIMITERS[delimiter], skipinitialspace=True)
        number = 1
        try:
            for cells in reader:
                # A quotation mark that is never closed takes the rest of the file into one cell.
                is_last = reader.line_num > number and reader.line_num >= size - 1
                if is_last and sum(line.count('"') for line in islice(_lines(path, encoding), number - 1, None)) % 2:
                    raise csv.Error
                if any(cells):
                    yield number, cells
                number = reader.line_num + 1
        except csv.Error:
            raise Invalid(
                f"A quotation mark opens in row {number} and is not closed. Close it, or take it out."
            ) from None

    return Sheet(rows, size, {"format": "csv", "encoding": encoding, "delimiter": delimiter}, warnings)
