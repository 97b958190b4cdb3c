"""How far a workbook's sheets reach, found before they are loaded.

A sheet is held in memory as a full rectangle, so one stray value in a far corner of a tiny file would take all there
is.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from app.errors import TooLarge

MAX_CELLS = 20_000_000
_SMALL = 1_000_000  # Cells that cost next to nothing, however few are filled.
_EMPTIEST = 100  # Beyond that, so many cells for each that holds a value mean a stray one.
_XLSX_CELL = re.compile(rb"""<(?:\w+:)?c\s(?>[^<>]*?\br=["']([A-Za-z]{0,9})(\d{1,12})["'])[^<>]*(?<!/)>(?!\s*</)""")
_XLSX_ROW = re.compile(
    rb"""<(?:\w+:)?row\s(?>[^<>]*?\br=["'](\d{1,12})["'])[^<>]*(?<!/)>\s*<(?:\w+:)?c(?![^<>]*\br=)[\s>]"""
)


class Extent(NamedTuple):
    rows: int
    columns: int
    filled: int

    @property
    def is_too_large(self) -> bool:
        cells = self.rows * self.columns
        return cells > MAX_CELLS or cells > max(_SMALL, _EMPTIEST * self.filled)

    def refusal(self, name: str) -> TooLarge:
        return TooLarge(
            f"The sheet {name!r} spans {self.rows:,} rows by {self.columns:,} columns, with {self.filled:,} values. "
            f"The limit is {MAX_CELLS:,} cells, and far fewer if nearly all are empty. "
            "Delete the stray cell, or save it as CSV."
        )


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _elements(archive: zipfile.ZipFile, member: str, tag: str) -> Iterator[dict[str, str]]:
    with archive.open(member) as file:
        for _, element in iterparse(file):
            if _local(element.tag) == tag:
                yield _attributes(element)
            element.clear()


def _xlsx_extent(member: IO[bytes]) -> Extent:
    """Of the cells that hold something. One that only has a style takes no room."""
    letters = {b"A"}
    rows = 1
    filled = 0
    rest = b""
    while piece := member.read(2**22):  # Reading it through also proves the size that it declared.
        piece = rest + piece
        whole = max(piece.rfind(b"row>") + 4, len(piece) - 2**22)
        piece, rest = piece[:whole], piece[whole:]
        cells = _XLSX_CELL.findall(piece)
        letters.update(letter for letter, _ in cells)
        rows = max([rows, *map(int, {number for _, number in cells}), *map(int, _XLSX_ROW.findall(piece))])
        filled += piece.count(b"c>")
    columns = max(sum((letter - 64) * 26**place for place, letter in enumerate(each.upper()[::-1])) for each in letters)
    return Extent(rows, columns, filled)


def xlsx_extents(path: Path) -> dict[str, Extent]:
    """By the sheet's name."""
    with zipfile.ZipFile(path) as archive:
        members = {name.lower(): name for name in archive.namelist()}
        links = _elements(archive, members["xl/_rels/workbook.xml.rels"], "Relationship")
        targets = {link["Id"]: posixpath.join("/xl", link["Target"].removeprefix("xl/")) for link in links}
        by_member: dict[str, Extent] = {}
        extents = {}
        for sheet in _elements(archive, "xl/workbook.xml", "sheet"):
            member = members[posixpath.normpath(targets[sheet["id"]]).lstrip("/").lower()]
            if member not in by_member:
                with archive.open(member) as file:
                    by_member[member] = _xlsx_extent(file)
            extents[sheet["name"]] = by_member[member]
    return extents


def ods_extents(path: Path) -> dict[str, Extent]:
    """A row or a cell may say that it is repeated a million times."""
    extents = {}
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as file:
        row = column = rows = columns = filled = in_row = 0
        for _, element in iterparse(file):
            tag = _local(element.tag)
            given = _attributes(element)
            if tag in ("table-cell", "covered-table-cell"):
                column += int(given.get("number-columns-repeated", 1))
                if "value-type" in given or len(element):
                    columns = max(columns, column)
                    in_row = in_row + 1
            elif tag == "table-row":
                row += int(given.get("number-rows-repeated", 1))
                rows = row if in_row else rows
                filled = filled + in_row
                column = in_row = 0
                element.clear()
            elif tag == "table":
                extents[given.get("name", "")] = Extent(rows, columns, filled)
                row = rows = columns = filled = 0
                element.clear()
    return extents
