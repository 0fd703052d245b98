"""Helpers that the tests of integration share."""

import sympy as sp

from steinman._geometry.product import as_manifold
from steinman._integration.target import Target
from steinman._symbolic.compile import Compiled


def target(space, log_density):
    """The target whose log-density is a function of the manifold's coordinates."""
    manifold = as_manifold(space)
    expression = sp.sympify(log_density(manifold.coords))
    value = Compiled([expression], manifold._symbols)
    gradient = Compiled([expression.diff(s) for s in manifold._symbols], manifold._symbols)
    return Target(manifold, lambda x: value(x)[0], lambda x: gradient(x).T)
