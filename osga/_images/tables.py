"""A table of numbers from text, as programs, spreadsheets and people write it."""

import codecs
import csv
import itertools
import re
import unicodedata

import numpy as np

from osga._images.displays import Line, slices
from osga._images.labels import Remark, from_points, is_ramp, without_labels
from osga._util.checks import Array

Row = tuple[int, list[str]]  # the number of its line, and its cells
MARKS = {  # UTF-32's begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
TYPOGRAPHY = INVISIBLE | dict.fromkeys((0x2212, 0x2013), "-") | {0x2019: "'"}
COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]|N/A)|^\s*(%|//|sep=)).*")  # a spreadsheet's #REF! is none
NUMBER = re.compile(r"[+-]?[\d.,' ]*\d[.,]?(e[+-]?\d+)?( ?%|/\d+)?", re.I)
FAILED = re.compile(r"[+-]?(nan?|inf(inity)?|#.*)", re.I)
SEPARATORS = ";\t|, "


def read_table(content: bytes, remark: Remark) -> Array:
    """Raise a ValueError, or make a `remark`, whose words go on from the file's name."""
    found = slices(_decoded(content))
    if len(found) == len(found[0].blocks) == 1:
        table, headings = _block(found[0].blocks[0])
        points = from_points(table, headings, remark)
        return without_labels(table, remark) if points is None else points
    tables = [[each.factor * _block(lines)[0] for lines in each.blocks] for each in found]
    try:
        return np.stack([np.hstack(blocks) for blocks in tables])
    except ValueError:
        raise ValueError("is printed in blocks whose sizes do not fit together") from None


def _block(numbered: list[Line]) -> tuple[Array, list[str]]:
    """The numbers, and the headings of their columns if there are any."""
    lines = {number: COMMENT.sub("", line) for number, line in numbered}
    separator = _separator(list(lines.values()))
    rows, headings = _body([(number, _cells(line, separator)) for number, line in lines.items()])
    cells = [cell for _, row in rows for cell in row]
    if separator == "," and len(rows[0][1]) == 2 and _split_decimals(cells):
        raise ValueError(
            f"has {','.join(cells[:2])} on line {rows[0][0]}, which may be one number or two; "
            "write a decimal point, or separate with semicolons"
        )
    mark = _decimal_mark(rows)
    table = np.array([[_number(cell, mark, line) for cell in row] for line, row in rows])
    _check_one_block([line for line, _ in rows], table.shape[1])
    return table, headings


def _decoded(content: bytes) -> str:
    encoding = next((name for mark, name in MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:  # the code pages agree on digits
        text = content.decode("cp1252", "replace")
    if "\0" in text:
        raise ValueError("is not a PNG, JPEG, TIFF, .npy or text file; save a spreadsheet as CSV")
    if re.search(r"\d[\u00b2\u00b3\u00b9\u2070-\u207b]", text):  # they would become plain digits
        text = re.sub(r"[\u00b2\u00b3\u00b9\u2070-\u207b]", "^", text)
    return unicodedata.normalize("NFKC", text).translate(TYPOGRAPHY)


def _cells(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip().removeprefix("=").strip("\"' ") for cell in cells]


def _is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or FAILED.fullmatch(cell))


def _separator(lines: list[str]) -> str:
    """The first that parts numbers on most lines. A comma may instead be a decimal mark."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip().rstrip(",;") for line in lines]
    bare = [line for line in bare if re.search(r"\d\W*$", line)]
    spaced_decimals = re.compile(r"\d +[+-]?\d")
    for separator in SEPARATORS:
        parted = [
            separator in line and not (separator == "," and spaced_decimals.search(line))
            for line in bare
        ]
        if separator == "\t" and any(",\t" in line for line in bare):
            continue
        if 2 * sum(parted) > len(bare):
            return separator
    return next((each for each in ";\t" if any(each in line for line in lines)), ",")


def _body(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """The table's cells without titles, labels, and empty rows and columns; and its headings."""
    rows = [(line, cells) for line, cells in rows if any(cells)]
    counts = [sum(map(_is_number, cells)) for _, cells in rows]
    if not any(counts):
        raise ValueError("holds no table of numbers")
    # A line with a slip of the keys still holds mostly numbers, and must not pass for a title.
    inside = [k for k, count in enumerate(counts) if 2 * count >= max(counts)]
    while inside[-1] + 1 < len(rows) and _is_number(next(filter(None, rows[inside[-1] + 1][1]))):
        inside.append(inside[-1] + 1)
    while inside[0] and all(map(_is_number, filter(None, rows[inside[0] - 1][1]))):
        inside.insert(0, inside[0] - 1)
    above, rows = rows[: inside[0]][-1:], rows[inside[0] : inside[-1] + 1]
    columns = list(itertools.zip_longest(*(cells for _, cells in above + rows), fillvalue=""))
    used = [k for k, column in enumerate(columns) if any(column[len(above) :])]
    columns = columns[used[0] : used[-1] + 1]
    corner, *right = (column[0] for column in columns)
    headings = [corner, *right] if above else []
    unnamed = not corner and all(right)  # as pandas and R leave the corner above the rows' labels
    if right and (unnamed if above else _are_positions(corner, right, columns[0][1:])):
        rows, columns = rows[not above :], [column[1:] for column in columns[1:]]
    else:
        columns = [column[len(above) :] for column in columns]
        if right and not any(map(_is_number, columns[0])):
            del columns[0]
    body = [(line, [column[k] for column in columns]) for k, (line, _) in enumerate(rows)]
    return body, headings[-len(columns) :]


def _are_positions(corner: str, right: list[str], below: tuple[str, ...]) -> bool:
    """Whether the first row and column are labels, by a corner that is empty or names the axes."""
    if not corner and any(right == [str(k + first) for k in range(len(right))] for first in (0, 1)):
        return True
    try:
        lines = [[float(cell.replace(",", ".")) for cell in cells] for cells in (right, below)]
    except ValueError:
        return False
    return not NUMBER.fullmatch(corner) and all(is_ramp(np.array(line)) for line in lines)


def _split_decimals(cells: list[str]) -> bool:
    """Whether two columns look like the two halves of numbers with decimal commas."""
    padded = any(re.match(r"0\d", cell) for cell in cells[1::2])
    return not any("." in cell for cell in cells) and (padded or set(cells[::2]) == {"0"})


def _decimal_mark(rows: list[Row]) -> str:
    marked = [(line, cell) for line, row in rows for cell in row if re.search("[.,]", cell)]
    for _, cell in marked:
        marks = re.findall("[.,]", cell)
        if len(marks) > 1:  # the last is the decimal mark, unless it is repeated
            return marks[-1] if marks[-1] != marks[-2] else ".,".replace(marks[-1], "")
        if not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell):
            return marks[0]
    if not marked:
        return "."
    # Each could be a whole number in groups. That matters only beside a number with no mark.
    line, cell = marked[0]
    mark = cell[-4]
    whole = max((int(cell) for _, row in rows for cell in row if cell.isdecimal()), default=0)
    if whole > (0 if mark == "," else max(float(c.replace(",", ".")) for _, c in marked)):
        raise ValueError(
            f"has {cell} on line {line}, where {mark!r} may mark decimals or thousands; "
            "save it without separators of thousands, or with more decimals"
        )
    return mark


def _number(cell: str, mark: str, line: int) -> float:
    groups = "[" + ".,".replace(mark, "") + "' ]"
    plain = cell
    if re.match(rf"[+-]?[1-9]\d{{0,2}}({groups}\d{{3}})+(?!\d)", cell):
        plain = re.sub(groups, "", cell)
    top, _, bottom = plain.replace("%", "/100").partition("/")
    try:
        if not NUMBER.fullmatch(cell) or (mark == "," and "." in top):
            raise ValueError
        return float(top.replace(mark, ".")) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        found = f"{cell[:40]!r}, which is not a number like the others," if cell else "a gap"
        raise ValueError(
            f"has {found} on line {line}; each row needs a number in each column"
        ) from None


def _check_one_block(lines: list[int], columns: int) -> None:
    """Empty lines mean nothing, unless they part what could be the slices of a volume."""
    cuts = [0, *(np.flatnonzero(np.diff(lines) > 1) + 1), len(lines)]
    if len(cuts) > 2 and set(np.diff(cuts)) == {columns} and columns > 1:
        raise ValueError(
            f"holds {len(cuts) - 1} tables with empty lines between them; save a 3-D kernel as "
            ".npy or as a TIFF stack, or else remove those lines"
        )
