"""What calamine does not tell of an xlsx workbook: its size, epoch and broken cells."""

import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from pmodels.core.errors import InputError
from pmodels.core.limits import check_size

UNCALCULATED = "#NO SAVED VALUE"
_BOOK = "xl/workbook.xml"
_ADDRESS = re.compile(rb"<(?:\w+:)?c\b[^>]*?\br=[\"']([A-Z]+)(\d+)[\"'][^>]*(?<!/)>")
_ERROR_OR_FORMULA = re.compile(rb"\bt=[\"']e[\"']|<(?:\w+:)?f\b")


def check_archive(archive: zipfile.ZipFile) -> None:
    """Refuse an archive that is no workbook, or is too large once loaded."""
    if _BOOK not in archive.namelist():
        raise InputError(
            "This is an archive, but not an xlsx workbook. Unpack it, or save it as xlsx."
        )
    size = sum(member.file_size for member in archive.infolist())
    check_size("The unpacked workbook", size, "unpacked bytes")
    # A sheet is loaded as a full rectangle, so one far-off cell can take all the memory.
    cells = sum(_extent(archive, name) for name in archive.namelist() if name.endswith(".xml"))
    check_size("Rows x columns, out to the last filled cell,", cells, "table cells")


def starts_1904(archive: zipfile.ZipFile) -> bool:
    return bool(re.search(rb"date1904=[\"'](1|true)", archive.read(_BOOK)))


def broken_cells(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of each error, and of each formula saved without its value."""
    name = _member(archive, sheet)
    if name is None or not any(map(_ERROR_OR_FORMULA.search, _blocks(archive, name))):
        return
    with archive.open(name) as member:
        for _, row in ElementTree.iterparse(member):
            if row.tag.endswith("}row"):
                for cell in row:
                    address = re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", ""))
                    if address and (text := _fault(cell)):
                        yield int(address[2]) - 1, _width(address[1].encode()) - 1, text
                row.clear()


def _fault(cell: ElementTree.Element) -> str | None:
    value, kind = cell.findtext("{*}v"), cell.get("t", "n")
    if kind == "e":
        return value
    return UNCALCULATED if kind == "n" and not value and cell.find("{*}f") is not None else None


def _member(archive: zipfile.ZipFile, sheet: str) -> str | None:
    """The file that holds a sheet."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for entry in ElementTree.fromstring(archive.read(_BOOK)).iterfind("{*}sheets/{*}sheet"):
        for key, link in entry.items():
            if entry.get("name") == sheet and key.endswith("}id"):
                name = "xl/" + targets.get(link, "").lstrip("/").removeprefix("xl/")
                return name if name in archive.namelist() else None
    return None


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A file in pieces that overlap, so that each tag is whole in one of them."""
    tail = b""
    with archive.open(name) as member:
        while block := member.read(1 << 22):
            yield tail + block
            tail = block[-500:]


def _extent(archive: zipfile.ZipFile, name: str) -> int:
    height, columns = 0, set()
    for block in _blocks(archive, name):
        for column, row in _ADDRESS.findall(block):
            height = max(height, int(row[:18]))
            columns.add(column)
    return height * _width(max(columns, key=lambda column: (len(column), column), default=b""))


def _width(column: bytes) -> int:
    """A is 1, and AA is 27."""
    width = 0
    for letter in column[:9]:
        width = 26 * width + letter - ord("A") + 1
    return width
