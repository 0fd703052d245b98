"""Describe the public interface of whichever steinman is on the path, one fact a line.

`released.txt` is the output of this script with a release's source first on PYTHONPATH.
"""

import argparse
import inspect
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
import sympy as sp

import steinman
from steinman._cli.arguments import build_parser

MODULES = ["steinman", "steinman.sklearn", "steinman.testing", "steinman.testing.strategies"]
PACKAGES = {
    "steinman_compositions": ["dirichlet", "ppi"],
    "steinman_rotations": ["matrix-fisher"],
    "steinman_spherical": [
        "angular-gaussian",
        "bingham",
        "esag",
        "fisher-bingham",
        "jones-pewsey",
        "kent",
        "poisson-kernel",
        "power-spherical",
        "spherical-cauchy",
        "vmf",
        "watson",
    ],
    "steinman_toroidal": ["sine"],
}
FAMILIES = {
    name: f"{package}.{name.replace('-', '_')}"
    for package, names in PACKAGES.items()
    for name in names
}
MODULES += FAMILIES.values()
# Their constructors take private objects, so no program can call them.
MADE_BY_FUNCTIONS = {
    "steinman.Accumulator",
    "steinman.Distribution",
    "steinman.Estimator",
    "steinman.Fit",
    "steinman.MixtureDistribution",
    "steinman.MixtureFit",
    "steinman.NetworkFit",
    "steinman.RegressionFit",
}
PROTOCOLS = {"__array__", "__call__", "__getitem__", "__iter__", "__len__", "_repr_html_"}
PROTOCOLS |= {"__add__", "__mul__", "_repr_latex_"}


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("steinman")


def exports():
    """Functions and classes by their public names."""
    found = {}
    for module in map(import_module, MODULES):
        own = [k for k, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        for name in getattr(module, "__all__", [k for k in own if not k.startswith("_")]):
            found[f"{module.__name__}.{name}"] = getattr(module, name)
    return found


def instances(folder):
    """Objects by the call that gives them, since attributes show only on an instance."""
    from steinman.sklearn import SteinDensity, SteinMixture
    from steinman.testing import run_checks

    X = steinman.distribution("vmf", mu=[0, 0, 1], kappa=5).rvs(40, random_state=0)
    np.save(folder / "points.npy", X)
    fit, sphere = steinman.fit("vmf", X, method="mle"), steinman.Sphere(1)
    a, b = sp.symbols("a b", real=True)
    model = steinman.Model(sphere, a * sphere.coords[0], [a])
    mixture = steinman.Mixture("vmf", [1, 2])
    mixture_fit = steinman.fit(mixture, X, random_state=0)
    return {
        "fit()": fit,
        "fit().cone()": fit.cone("mu"),
        "fit().gof()": fit.gof(random_state=0),
        "Mixture()": mixture,
        "fit(Mixture)": mixture_fit,
        "fit(Mixture).distribution": mixture_fit.distribution,
        "fit(Mixture).selection[0]": mixture_fit.selection[0],
        "uniformity_test()": steinman.uniformity_test(X, random_state=0),
        "equality_test()": steinman.equality_test("vmf", [X[:20], X[20:]], random_state=0),
        "distribution()": fit.distribution,
        "accumulator()": steinman.accumulator("vmf", 3),
        "read()": steinman.read(folder / "points.npy"),
        "derive()": steinman.derive(model),
        "run_checks()": next(iter(run_checks("vmf", [2]))),
        "Model()": model,
        "SteinOperator()": steinman.SteinOperator(sphere, sphere.coords[0]),
        "Sample()": steinman.Sample(fit.manifold, X),
        "Sphere()": sphere,
        "Torus()": steinman.Torus(2),
        "Product()": steinman.Product(sphere, sphere),
        "LevelSet()": steinman.LevelSet([a**2 + b**2 - 1], [a, b]),
        "Chart()": steinman.Chart([a]),
        "manifold(positive-definite)": steinman.manifold("positive-definite", 2),
        "manifold(rotations)": steinman.manifold("rotations", 3),
        "manifold(simplex)": steinman.manifold("simplex", 2),
        **{f"families()[{name}]": steinman.families()[name] for name in FAMILIES},
        "SteinDensity().fit()": SteinDensity("vmf", method="mle").fit(X),
        "SteinMixture().fit()": SteinMixture(random_state=0).fit(X),
    }


def signature(function):
    """The parameters, without annotations, as Python writes them."""
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare))


def members(thing):
    """The public members that our own classes give a class or an instance, with their kinds."""
    kind = thing if isinstance(thing, type) else type(thing)
    holders = [base for base in kind.__mro__ if is_ours(base)]
    if thing is not kind:
        holders.append(thing)
    names = {name for holder in holders for name in getattr(holder, "__dict__", ())}
    for name in sorted(name for name in names if not name.startswith("_") or name in PROTOCOLS):
        value = inspect.getattr_static(thing, name)
        if not inspect.isfunction(value):
            yield name, "attribute"
        elif is_ours(value):
            yield name, signature(value)


def public_bases(kind, exported):
    """The names of the exported and built-in classes above a class."""
    above = kind.__mro__[1:-1]
    bases = [base for base in above if base in exported.values() or base.__module__ == "builtins"]
    return " ".join(sorted({base.__name__ for base in bases}))


def python_facts(folder):
    exported = exports()
    for name, thing in exported.items():
        if isinstance(thing, type):
            yield f"{name} is", public_bases(thing, exported)
            yield f"{name} requires", " ".join(sorted(getattr(thing, "__abstractmethods__", ())))
            if is_ours(thing.__init__) and name not in MADE_BY_FUNCTIONS:
                yield name, signature(thing)
            yield from ((f"{name}.{member}", kind) for member, kind in members(thing))
        else:
            yield name, signature(thing) if inspect.isfunction(thing) else "attribute"
    for call, thing in instances(folder).items():
        yield f"{call} is", public_bases(type(thing), exported)
        yield from ((f"{call}.{member}", kind) for member, kind in members(thing))
        if isinstance(thing, steinman.Family):
            yield f"{call} default method", thing.methods[0]
            yield f"{call} takes", " ".join((*thing.methods, *thing.options))
            yield f"{call} parameters", " ".join(thing.model(3).params)


def command_facts(parser, command="$ steinman"):
    yield f"{command} abbreviations", "allowed" if parser.allow_abbrev else "refused"
    positions, required = 0, []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from command_facts(inner, f"{command} {name}")
            continue
        if not action.option_strings:
            positions += 1
        for flag in action.option_strings or [f"argument {positions}"]:
            repeats = ", repeatable" if isinstance(action, argparse._AppendAction) else ""
            value = f"value{repeats}, default {action.default!r}"
            yield f"{command} {flag}", "switch" if action.nargs == 0 else value
            if action.choices:
                yield f"{command} {flag} takes", " ".join(action.choices)
            if action.required:
                required.append(flag.replace(" ", "-"))
    yield f"{command} requires", " ".join(required)


def facts(folder):
    return dict([*python_facts(folder), *command_facts(build_parser())])


def without_repeats(found):
    """Leave out empty facts, and what a subclass or an instance has from a class above it."""
    classes = {name: thing for name, thing in exports().items() if isinstance(thing, type)}
    with tempfile.TemporaryDirectory() as folder:
        owners = classes | {call: type(thing) for call, thing in instances(Path(folder)).items()}
    for key, value in found.items():
        owner, _, member = key.rpartition(".")
        above = [
            n for n, c in classes.items() if n != owner and issubclass(owners.get(owner, int), c)
        ]
        is_inherited = any(found.get(f"{name}.{member}") == value for name in above)
        if (value or key.endswith("requires")) and not is_inherited:
            yield key, value


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for key, value in without_repeats(facts(Path(scratch))):
            print(f"{key}: {value}".rstrip())
