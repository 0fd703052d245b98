"""Where a family lives."""

from __future__ import annotations

from steinman._families.bound import bind
from steinman._families.family import Family
from steinman._geometry.kinds import KINDS, kind_of
from steinman._geometry.manifold import Manifold


def declared_home(family: Family) -> str | None:
    """The kind of manifold that a family names. Its own attribute may mean something else."""
    name = family.lives_on
    return name if isinstance(name, str) and name in KINDS else None


def home(family: Family) -> str:
    """The kind of its manifold, or else that manifold. Only the last resort builds a model."""
    try:
        return declared_home(family) or _name(bind(family).manifold)
    except Exception:  # a faulty plugin is still listed
        return "unknown"


def _name(manifold: Manifold) -> str:
    kind = kind_of(manifold)
    is_part = kind not in (None, "simplex") and manifold._unrestricted is not manifold
    return f"part of a {kind}" if is_part else kind or repr(manifold)
