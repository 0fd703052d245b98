"""Puts generated source together: functions, lists, the search, and breaks in long lines."""

from __future__ import annotations

import inspect
import re
import textwrap

from steinman._derivation.codegen.search_template import template

_COLUMNS = 100
# A longer list gets a line for each item.
_LONGEST_LIST = 78
_STATEMENT = re.compile(r"( +)((?:return|\w+ =) )(.*[^,([{:])")
# In the template: a part between "# if …" and "# end", and the calls that project their argument.
_OPTIONAL = re.compile(r" *# if (\w+)\n(.*?) *# end\n", re.DOTALL)
_PROJECTIONS = (
    r"along_constraints\((.*), \w+\)",
    r"onto_constraints\((.*)\)",
    r"map\(onto_constraints, (.*?\))\)",
)


def function(signature: str, body: list[str]) -> list[str]:
    text = re.sub(r"\n{3,}", "\n\n", "\n".join(body))
    return [f"def {signature}:", textwrap.indent(text, "    "), ""]


def listed(opening: str, items: list[str], closing: str) -> str:
    line = opening + ", ".join(items) + closing
    if len(line) <= _LONGEST_LIST:
        return line
    return opening + "".join(f"\n    {item}," for item in items) + "\n" + closing


def stacked(items: list[str]) -> str:
    return listed("np.hstack([", items, "])")


def search(is_constrained: bool, has_tests: bool) -> str:
    """The statements of the template that find `theta`, without those that a model cannot use."""
    _signature, *body, _return = inspect.getsource(template).splitlines()
    wanted = {"is_constrained": is_constrained, "has_tests": has_tests}
    text = textwrap.dedent("\n".join(body))
    text = _OPTIONAL.sub(lambda part: part[2] if wanted[part[1]] else "", text)
    if not is_constrained:
        for projection in _PROJECTIONS:
            text = re.sub(projection, r"\1", text)
    return text


def wrapped(source: str) -> str:
    """The source with its long lines broken between the terms of a sum."""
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
