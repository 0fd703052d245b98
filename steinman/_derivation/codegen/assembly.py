"""Breaks the long lines of generated source between the terms of a sum."""

from __future__ import annotations

import re

_COLUMNS = 100
_STATEMENT = re.compile(r"( +)((?:return|\w+ =) )(.*[^,([{:])")


def wrapped(source: str) -> str:
    return "\n".join(
        _wrapped(line) if len(line) > _COLUMNS else line for line in source.split("\n")
    )


def _wrapped(line: str) -> str:
    if "'" in line or '"' in line or "#" in line:
        return line
    if statement := _STATEMENT.fullmatch(line):
        indent, start, value = statement.groups()
        return f"{indent}{start}(\n{_broken(f'{indent}    {value}')}\n{indent})"
    return _broken(line) if line.endswith(",") else line  # an item of a list


def _broken(line: str) -> str:
    """At the outermost signs. Brackets must be open around the whole line."""
    depth, signs = 0, []
    for token in re.finditer(r"[([]|[)\]]| [+-] ", line):
        depth += (token[0] in "([") - (token[0] in ")]")
        if len(token[0]) > 1:
            signs.append((depth, token.start()))
    cuts = [place for level, place in signs if level == min(signs)[0]]
    first, *terms = (line[a:b] for a, b in zip([0, *cuts], [*cuts, len(line)], strict=True))
    lines, indent = [first], " " * (len(line) - len(line.lstrip()))
    for term in terms:
        if len(lines[-1]) + len(term) > _COLUMNS:
            lines.append(indent + term.lstrip())
        else:
            lines[-1] += term
    return "\n".join(lines)
