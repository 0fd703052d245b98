"""Whatever worked in a release still does. The interface may grow, and never shrink."""

import ast
from importlib.metadata import version
from pathlib import Path

import pytest

import steinman
from interface.record import facts

LINES = Path(__file__).with_name("released.txt").read_text("utf-8").splitlines()
RELEASED = {key: value.strip() for key, _, value in (line.partition(":") for line in LINES)}


def parameters(signature):
    """Defaults as text by name, None if required; the positional names; the keyword names."""
    args = ast.parse(f"def f{signature}: pass").body[0].args
    positional = [a.arg for a in args.posonlyargs + args.args]
    defaults = [None] * (len(positional) - len(args.defaults)) + args.defaults + args.kw_defaults
    names = positional + [a.arg for a in args.kwonlyargs]
    texts = {name: d and ast.unparse(d) for name, d in zip(names, defaults, strict=True)}
    keywords = {a.arg for a in args.args + args.kwonlyargs}
    if args.vararg:
        positional.append("*")
    if args.kwarg:
        keywords.add("**")
    return texts, positional, keywords


def takes_every_call(old, new):
    (defaults, positional, keywords), (now, now_positional, now_keywords) = map(
        parameters, (old, new)
    )
    return (
        now_positional[: len(positional)] == positional
        and keywords <= now_keywords
        and all(default is None or now[name] == default for name, default in defaults.items())
        and all(default is not None or name in defaults for name, default in now.items())
    )


def is_kept(key, old, new):
    if new is None:
        # A flag that lists no choices takes them all; the flag itself is another fact.
        return key.startswith("$") and key.endswith(" takes")
    if old.startswith("(") and new.startswith("("):
        return takes_every_call(old, new)
    if key.endswith((" is", " takes")):
        return set(old.split()) <= set(new.split())
    if key.endswith(" requires"):
        return set(old.split()) >= set(new.split())
    return new == old


def test_nothing_released_is_lost(tmp_path):
    current = facts(tmp_path)
    lost = [
        f"{key}: was {old}, is {current.get(key, 'gone')}"
        for key, old in RELEASED.items()
        if not is_kept(key, old, current.get(key))
    ]
    assert not lost, "\n".join(lost)


def test_the_version_is_that_of_the_package():
    assert steinman.__version__ == version("steinman")


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        ("(a, b=1, *, c=2, **more)", True),
        ("(a=0, b=1, c=2, *, e=3, **more)", True),
        ("(a, b=1, *, c=2)", False),
        ("(a, b=1, **more)", False),
        ("(a, b=5, *, c=2, **more)", False),
        ("(a, b, *, c=2, **more)", False),
        ("(a, e=0, b=1, *, c=2, **more)", False),
        ("(a, *, b=1, c=2, **more)", False),
        ("(a, /, b=1, *, c=2, **more)", False),
        ("(z, b=1, *, c=2, **more)", False),
        ("(a, b=1, *, e, c=2, **more)", False),
        ("attribute", False),
        (None, False),
    ],
)
def test_a_signature_may_only_grow(new, kept):
    assert is_kept("f", "(a, b=1, *, c=2, **more)", new) == kept


def test_choices_may_only_grow_and_demands_only_shrink():
    assert is_kept("$ steinman fit --coords takes", "a b", "a b c")
    assert not is_kept("$ steinman fit --coords takes", "a b", "a c")
    assert not is_kept("steinman.Family requires", "model", "model sample")
