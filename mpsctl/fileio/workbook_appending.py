"""A copy of a user's workbook with further columns, and a further sheet.

openpyxl would drop its charts and the values of its formulas. So only the XML that must change is edited,
and all other parts are copied as they are.
"""

import io
import posixpath
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias
from xml.dom import minidom

from openpyxl.utils import column_index_from_string, get_column_letter, range_boundaries

from mpsctl.fileio.csv_writer import Cell
from mpsctl.fileio.hdf5 import refusing_damage
from mpsctl.fileio.new_files import write_new_files
from mpsctl.fileio.workbook_writer import Columns, column_width, fit_for_xml, number_format

NewColumn: TypeAlias = Mapping[int, Cell]  # By the numbers of their rows. The first is the heading.
Node: TypeAlias = Any

_BOOK, _LINKS, _TYPES = "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "[Content_Types].xml"
_SHEET_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"
_FIRST_OWN_FORMAT = 164


def write_appended(
    source: Path, out: Path, columns: Mapping[str, Sequence[NewColumn]], further: tuple[str, Columns]
) -> None:
    """`columns` go to the right of all that the sheet of their title holds. `further` is a new last sheet."""
    with refusing_damage(source, "an Excel workbook"):
        book = _Workbook(source)
        for title, own in columns.items():
            book.append(book.sheet(title), own)
        title, cells = further
        book.append(book.new_sheet(title), [dict(enumerate([name, *own], 1)) for name, own in cells.items()])
    write_new_files({out: book.content()})


class _Workbook:
    def __init__(self, path: Path) -> None:
        with zipfile.ZipFile(path) as archive:
            self._parts = {name: archive.read(name) for name in archive.namelist()}
        self._opened: dict[str, Node] = {}
        self._sheets = _child(self._root(_BOOK), "sheets")
        self._links = _children(self._root(_LINKS), "Relationship")
        self._styles = self._linked(
            next(x for x in self._links if x.getAttribute("Type").endswith("/styles"))
        )

    def content(self) -> bytes:
        with zipfile.ZipFile(draft := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in self._parts.items():
                edited = self._opened.get(name)
                archive.writestr(name, edited.ownerDocument.toxml("utf-8") if edited else content)
        return draft.getvalue()

    def _root(self, name: str) -> Node:
        if name not in self._opened:
            self._opened[name] = minidom.parseString(self._parts[name]).documentElement
        return self._opened[name]

    def _linked(self, link: Node) -> Node:
        return self._root(posixpath.normpath(posixpath.join("/xl", link.getAttribute("Target"))).lstrip("/"))

    def _entry(self, title: str) -> tuple[Node, Node]:
        """A sheet's entry in the list of sheets, and the link to its part."""
        entry = next(each for each in _children(self._sheets, "sheet") if each.getAttribute("name") == title)
        key = _link_of(entry).value
        return entry, next(link for link in self._links if link.getAttribute("Id") == key)

    def sheet(self, title: str) -> Node:
        return self._linked(self._entry(title)[1])

    def new_sheet(self, title: str) -> Node:
        entries = _children(self._sheets, "sheet")
        number = 1 + max(int(entry.getAttribute("sheetId")) for entry in entries)
        if title.casefold() in {entry.getAttribute("name").casefold() for entry in entries}:
            title = f"{title} {number}"
        # The first sheet's entry shows the prefixes and namespaces that this workbook uses.
        like, link = self._entry(entries[0].getAttribute("name"))
        key = f"mpsctl{number}"
        part = f"xl/worksheets/{key}.xml"
        entry = self._sheets.appendChild(like.cloneNode(False))
        _set(entry, name=title, sheetId=number, state="visible", **{_link_of(like).name: key})
        kind = posixpath.join(posixpath.dirname(link.getAttribute("Type")), "worksheet")
        _add(self._root(_LINKS), "Relationship", Id=key, Type=kind, Target=f"worksheets/{key}.xml")
        _add(self._root(_TYPES), "Override", PartName=f"/{part}", ContentType=_SHEET_TYPE)
        self._parts[part] = (
            f'<worksheet xmlns="{self._sheets.namespaceURI}"><sheetData/></worksheet>'.encode()
        )
        return self._root(part)

    def append(self, sheet: Node, columns: Sequence[NewColumn]) -> None:
        grid = _child(sheet, "sheetData")
        rows = _numbered_rows(grid)
        first = _last_used_column(sheet, rows) + 1
        heading_row = next(iter(columns[0]))
        filled = [cell for cell in _children(rows.get(heading_row), "c") if cell.hasChildNodes()]
        heading_style = filled[-1].getAttribute("s") if filled else ""
        for place, column in enumerate(columns, first):
            heading, *cells = column.values()
            number_style = self._style(number_format(cells))
            for number, value in column.items():
                if number not in rows:
                    rows[number] = _add(grid, "row", r=number)
                style = number_style if isinstance(value, float) else ""
                _put(rows[number], place, value, heading_style if number == heading_row else style)
            _set_width(sheet, place, max(column_width(cells), len(str(heading)) + 3))
        for size in _children(sheet, "dimension"):
            _set(size, ref=f"A1:{get_column_letter(first + len(columns) - 1)}{max(rows)}")

    def _style(self, code: str) -> str:
        """The number of a new style, which shows numbers in this format."""
        formats = _child(self._styles, "numFmts") or _add(self._styles, "numFmts", self._styles.firstChild)
        # Conditional formats have such numbers too.
        taken = self._styles.getElementsByTagName(_tag(self._styles, "numFmt"))
        key = 1 + max([_FIRST_OWN_FORMAT, *(int(each.getAttribute("numFmtId")) for each in taken)])
        _add(formats, "numFmt", numFmtId=key, formatCode=code)
        _set(formats, count=len(_children(formats, "numFmt")))
        styles = _child(self._styles, "cellXfs")
        _add(styles, "xf", numFmtId=key, fontId=0, fillId=0, borderId=0, xfId=0, applyNumberFormat=1)
        _set(styles, count=(count := len(_children(styles, "xf"))))
        return str(count - 1)


def _link_of(entry: Node) -> Node:
    return next(attribute for attribute in entry.attributes.values() if attribute.localName == "id")


def _numbered_rows(grid: Node) -> dict[int, Node]:
    """A row or a cell that states no place follows the one before. From now on, each states its own."""
    rows, number = {}, 0
    for row in _children(grid, "row"):
        number, place = int(row.getAttribute("r") or number + 1), 0
        rows[number] = row
        _set(row, r=number)
        if row.hasAttribute("spans"):
            row.removeAttribute("spans")
        for cell in _children(row, "c"):
            place = _place_of(cell) if cell.hasAttribute("r") else place + 1
            _set(cell, r=f"{get_column_letter(place)}{number}")
    return rows


def _place_of(cell: Node) -> int:
    return int(column_index_from_string(cell.getAttribute("r").rstrip("0123456789")))


def _last_used_column(sheet: Node, rows: Mapping[int, Node]) -> int:
    filled = [
        _place_of(cell) for row in rows.values() for cell in _children(row, "c") if cell.hasChildNodes()
    ]
    merged = _children(_child(sheet, "mergeCells"), "mergeCell")
    return max([0, *filled, *(range_boundaries(each.getAttribute("ref"))[2] for each in merged)])


def _put(row: Node, place: int, value: Cell, style: str) -> None:
    if value is None or value == "":
        return
    # Cells that hold only a format may stand here, and further right.
    later = [cell for cell in _children(row, "c") if _place_of(cell) >= place]
    cell = _add(row, "c", next(iter(later), None), r=get_column_letter(place) + row.getAttribute("r"))
    if later and _place_of(later[0]) == place:
        row.removeChild(later[0])
    if style:
        _set(cell, s=style)
    if isinstance(value, str):
        _set(cell, t="inlineStr")
        holder, text = _add(_add(cell, "is"), "t"), fit_for_xml(value)
    else:
        holder, text = _add(cell, "v"), repr(value)
    holder.appendChild(row.ownerDocument.createTextNode(text))


def _set_width(sheet: Node, place: int, width: int) -> None:
    """Ranges of columns must not overlap, so one that holds this place is cut in two."""
    ranges = _child(sheet, "cols") or _add(sheet, "cols", _child(sheet, "sheetData"))
    following = next(
        (each for each in _children(ranges, "col") if int(each.getAttribute("max")) >= place), None
    )
    if following and int(following.getAttribute("min")) < place:
        _set(ranges.insertBefore(following.cloneNode(False), following), max=place - 1)
    _add(ranges, "col", following, min=place, max=place, width=width, customWidth=1)
    if following and int(following.getAttribute("max")) == place:
        ranges.removeChild(following)
    elif following:
        _set(following, min=max(int(following.getAttribute("min")), place + 1))


def _tag(relative: Node, name: str) -> str:
    return relative.tagName.removesuffix(relative.tagName.rpartition(":")[2]) + name


def _children(parent: Node, name: str) -> list[Node]:
    return [each for each in parent.childNodes if each.nodeName == _tag(parent, name)] if parent else []


def _child(parent: Node, name: str) -> Node:
    return next(iter(_children(parent, name)), None)


def _add(parent: Node, name: str, before: Node = None, **attributes: object) -> Node:
    element = parent.insertBefore(parent.ownerDocument.createElement(_tag(parent, name)), before)
    _set(element, **attributes)
    return element


def _set(element: Node, **attributes: object) -> None:
    for name, value in attributes.items():
        element.setAttribute(name, str(value))
