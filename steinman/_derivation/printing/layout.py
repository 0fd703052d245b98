"""Lays sections of formulas and sentences out, as text or as LaTeX."""

from __future__ import annotations

import re
from dataclasses import dataclass

COLUMNS = 100
# A line of LaTeX whose Unicode form has this many characters fills the width of an article.
LATEX_COLUMNS = 72
_LONGEST_ALIGNED = 6
_GAP = "\1"  # marks the last row of a section


@dataclass(frozen=True)
class PageLine:
    """left = right, in some notation. A line without a left side is a sentence."""

    left: str
    right: list[str]
    test: str = ""
    is_indented: bool = False


@dataclass
class Section:
    heading: str
    lines: list[PageLine]


def as_text(sections: list[Section]) -> str:
    paragraphs = []
    for section in sections:
        rows = [section.heading] if section.heading else []
        indent = "  " if section.heading else ""
        for line in section.lines:
            if not line.left:
                words = _broken(line.right, list(map(len, line.right)), COLUMNS - 2)
                rows += [indent + row for row in words]
                continue
            if line.test:
                rows.append(f"{indent}f = {line.test}")
            pieces = [f"{line.left} = {line.right[0]}", *line.right[1:]]
            first, *rest = _broken(pieces, list(map(len, pieces)), COLUMNS - 8)
            margin = indent + "  " if line.test or line.is_indented else indent
            rows += [margin + first, *(f"{margin}    {more}" for more in rest)]
        paragraphs.append("\n".join(rows))
    return "\n\n".join(paragraphs).replace(_MATH, "")


def as_latex(sections: list[Section], in_unicode: list[Section]) -> str:
    """The same sections in Unicode show how wide each term is."""
    rows = []
    for section, plain in zip(sections, in_unicode, strict=True):
        if section.heading:
            rows.append(f"& {_latex_sentence(section.heading)}")
        for line, measure in zip(section.lines, plain.lines, strict=True):
            if not line.left:
                words = _broken(line.right, list(map(len, measure.right)), LATEX_COLUMNS + 10)
                rows += [f"& {_latex_sentence(part)}" for part in words]
                continue
            if line.test:
                rows.append(rf"f &= {line.test}\colon")
            pieces, widths = line.right, list(map(len, measure.right))
            if len(measure.left) <= _LONGEST_ALIGNED:
                pieces = [f"{line.left} &= {pieces[0]}", *pieces[1:]]
            else:  # aligning its sign would push every other line to the right
                pieces = [rf"&\quad {line.left}", f"= {pieces[0]}", *pieces[1:]]
                widths = [len(measure.left), *widths]
            first, *rest = _broken(pieces, widths, LATEX_COLUMNS)
            rows += [first, *(rf"&\qquad {{}} {more}" for more in rest)]
        rows[-1] += _GAP
    body = " \\\\\n".join(rows).removesuffix(_GAP).replace(_GAP + " \\\\", r" \\[1.5ex]")
    return "\\begin{aligned}\n" + body + "\n\\end{aligned}"


def _broken(pieces: list[str], widths: list[int], columns: int) -> list[str]:
    """The pieces, joined into lines of about this width."""
    lines, used = [pieces[0]], widths[0]
    for piece, width in zip(pieces[1:], [*widths, *[0] * len(pieces)][1:], strict=False):
        if used + width > columns:
            lines.append(piece)
            used = width
        else:
            lines[-1] += f" {piece}"
            used += width + 1
    return lines


# In a sentence, formulas stand between two of these.
_MATH = "\0"


def formula(text: str) -> str:
    return _MATH + text + _MATH


def listed(formulas: list[str]) -> str:
    return ", ".join(map(formula, formulas))


def sentence(text: str) -> PageLine:
    """A line that may be broken between words, but not within a formula."""
    return PageLine("", re.findall(f"(?:{_MATH}.*?{_MATH}|[^ ])+", text))


def _latex_sentence(text: str) -> str:
    """Words and formulas, for math mode."""
    pieces = []
    for i, piece in enumerate(text.split(_MATH)):
        words = piece.replace("**", "^").translate(_ESCAPES)
        pieces.append(piece if i % 2 or not piece else rf"\text{{{words}}}")
    return " ".join(pieces).strip()


_ESCAPES = str.maketrans(
    {c: f"}}\\{c}\\text{{" for c in "_#$%&{}"}
    | {c: f"}}{{{c}}}\\text{{" for c in "<>"}
    | {"\\": r"}\backslash\text{", "^": r"}{}^{\wedge}\text{", "~": r"}\sim\text{"}
)
