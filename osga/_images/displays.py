"""Arrays as MATLAB, Octave, R and NumPy print them: in slices, and wrapped to fit a window."""

import re
from dataclasses import dataclass, field

SLICE = re.compile(r"\s*(\w+\(:,:,\d+\) *=|, , \d+)\s*")
COLUMNS = re.compile(r"\s*(Columns? \d+( (through|and) \d+)?:?|(\[,\d+] *)+)\s*")
FACTOR = re.compile(r"\s*(\d\.\d+e[+-]\d+) +\*\s*")
ROW_LABEL = re.compile(r"^\s*\[\d+,]")
LITERAL = re.compile(r"\s*(?:\w+ *= *)?\[([^][]*;[^][]*)];?\s*")
BRACKETS = dict.fromkeys(map(ord, "[]{}"))

Line = tuple[int, str]  # with its number


@dataclass
class Slice:
    """The `blocks` of lines stand side by side, and their numbers are multiples of `factor`."""

    blocks: list[list[Line]] = field(default_factory=lambda: [[]])
    factor: float = 1.0


def slices(text: str) -> list[Slice]:
    """Plain text is one slice of one block. What comes before a first heading is a title."""
    found = [Slice()]
    for number, line in enumerate(_unwrapped(text).splitlines(), 1):
        if SLICE.fullmatch(line):
            found.append(Slice())
        elif COLUMNS.fullmatch(line):
            found[-1].blocks.append([])
        elif factor := FACTOR.fullmatch(line):
            found[-1].factor = float(factor[1])
        else:
            found[-1].blocks[-1].append((number, ROW_LABEL.sub("", line).translate(BRACKETS)))
    return [Slice(each.blocks[1:] or each.blocks, each.factor) for each in found[1:] or found]


def _unwrapped(text: str) -> str:
    """One line for each row of a literal such as ``[1 2; 3 4]`` or ``[[1, 2], [3, 4]]``."""
    if literal := LITERAL.fullmatch(text):
        return re.sub(r";[ \t]*\r?\n?", "\n", literal[1])
    if re.search(r"\[\s*\[", text):
        text = re.sub(r"\[[^][]*]", lambda row: re.sub(r"\s*[\r\n]\s*", " ", row[0]), text)
    text = re.sub(r"]\s*]\s*,?\s*\[\s*\[", "]\n\n[", text)  # between the slices of a volume
    return re.sub(r"] *,? *\[(?!,)", "]\n[", text)
