"""The commands and their flags."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

import steinman
from steinman._base.angles import SYSTEMS, SYSTEMS_IN_SHORT
from steinman._base.errors import InputError

_UNITS = "deg, rad, gon, hours, clock, year, or the length of a full turn, such as 36 or 365"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'.")


class _Once(argparse.Action):
    """Store a flag's value, and refuse a second one, which argparse would let replace it."""

    _is_given = False

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        space: argparse.Namespace,
        value: Any,
        flag: Any = None,
    ) -> None:
        if self._is_given and value != getattr(space, self.dest):
            is_list = "," in str(self.metavar)
            advice = f"list them all at once, as {flag} {self.metavar}" if is_list else "give one"
            parser.error(f"{flag} was given more than one value: {advice}")
        self._is_given = True
        setattr(space, self.dest, value)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        print(f"steinman {getattr(steinman, '__version__')}")  # noqa: B009
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="steinman", description=steinman.__doc__)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_arguments in (
        ("fit", "fit a family to the points of a file", _fit),
        ("compare", "fit every family that applies to a file, and rank them", _compare),
        ("test", "test uniformity, a direction, independence, or equality of groups", _test),
        ("sample", "draw points from a family or a saved fit, as CSV", _sample),
        ("derive", "derive a family's estimator symbolically", _derive),
        ("check", "test that a family is implemented correctly", _check),
        ("families", "list the families, their manifolds, methods and packages", _json),
    ):
        add_arguments(commands.add_parser(name, help=summary, description=summary.capitalize()))
    return parser


def _fit(parser: argparse.ArgumentParser) -> None:
    _family(parser)
    _file(parser)
    add = parser.add_argument
    add("--method", metavar="M", help="the estimator; 'steinman families' lists them")
    add("--ridge", type=float, metavar="R", help="a ridge penalty, for families that take one")
    add("--on", metavar="A,B", help="a regression on these columns: numbers, text, angles or dates")
    add("--by", metavar="COLUMN", help="make one fit for each value of this column")
    add(
        "--components",
        metavar="K",
        help="fit a mixture of so many; of several, such as 1-8, BIC chooses",
    )
    add("--background", action="store_true", help="give the mixture a uniform part")
    add("--labels", metavar="OUT.csv", help="write each row's component and probabilities")
    add("--penalty", type=_penalty, metavar="P", help="for a sparse network: a number, or auto")
    add("--edges", metavar="OUT.csv", help="write a network's edges")
    add("--robust", action="store_true", help="give little weight to outliers")
    add("--gamma", type=float, metavar="G", help="like --robust, with this power of the density")
    add("--bootstrap", action="store_true", help="intervals and cones that hold for few rows")
    add("--draws", type=_whole, metavar="N", help="how many samples the bootstrap simulates")
    add("--seed", type=_whole, default=0, help="seeds what is random (default: 0)")
    add("--plot", metavar="OUT", help="draw the data and the fit to a .png, .pdf or .svg file")
    _json(parser)


def _compare(parser: argparse.ArgumentParser) -> None:
    _file(parser)
    add = parser.add_argument
    add(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="leave out a family that takes longer (default: 15, and more for large files)",
    )
    add("--families", metavar="A,B", help="compare only these")
    add("--seed", type=_whole, default=0, help="seeds the tests of fit (default: 0)")
    _json(parser)


def _test(parser: argparse.ArgumentParser) -> None:
    _file(parser)
    add = parser.add_argument
    add("--by", metavar="COLUMN", help="test whether the groups in this column are alike")
    add("--toward", metavar="ANGLES", help="test whether the points centre on this direction")
    add("--with", dest="on", metavar="A,B", help="test whether the points go with these columns")
    add(
        "--family",
        metavar="F",
        help="the family to test with (default: by the kind of points); 'any' sees every "
        "departure from uniformity",
    )
    add(
        "--parameter",
        metavar="A,B",
        help="what the groups may share, or 'all' (default: the direction or axis)",
    )
    add("--flip", action="store_true", help="turn one polarity over first: the reversal test")
    add("--method", metavar="M", help="the estimator, for --by or --toward")
    add("--draws", type=_whole, metavar="N", help="how many samples to simulate")
    add("--seed", type=_whole, default=0, help="seeds the simulation (default: 0)")
    _json(parser)


def _sample(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="FAMILY|FIT", help="a family, or the saved output of 'fit --json'")
    add("-n", "--size", type=_whole, default=100, metavar="N", help="how many (default: 100)")
    add(
        "-p",
        "--param",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter of the family: kappa=5, mu=0,0,1 or 'A=1,0;0,0'",
    )
    add("--dim", type=_whole, metavar="D", help="coordinates of a point, if no parameter shows it")
    add("--group", metavar="LABEL", help="which group of a fit that was made with --by")
    add("--seed", type=_whole, help="makes the draws repeatable")
    _convention(add, "the fit's", "the fit's")


def _derive(parser: argparse.ArgumentParser) -> None:
    _family(parser)
    parser.add_argument(
        "--dim",
        type=lambda text: text if text == "d" else _whole(text),
        metavar="D",
        help="coordinates of a point, or the letter d for every dimension (default: 3)",
    )
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--latex", action="store_true", help="print LaTeX")
    form.add_argument(
        "--python", action="store_true", help="print a function that needs NumPy only"
    )


def _check(parser: argparse.ArgumentParser) -> None:
    _family(parser)
    add = parser.add_argument
    add("--dim", type=_whole, action="append", metavar="D", help="a dimension to check; repeatable")
    add("--seed", type=_whole, default=0, help="seeds the random cases (default: 0)")


def _family(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("family", metavar="FAMILY", help="one of those in 'steinman families'")


def _json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a text table, xlsx, .npy or Parquet; - is standard input"
    )
    add = parser.add_argument_group("reading the file").add_argument
    add("--columns", metavar="A,B,C", help="names, numbers from 1, or ranges such as 2-769")
    _convention(add, "by the header", "by the header, or deg")
    add(
        "--missing",
        action="append",
        default=[],
        metavar="CODE",
        help="a number or word that stands for no value, such as -99; repeatable",
    )
    add("--normalize", action="store_true", help="scale rows to unit length")
    add("--axial", action="store_true", help="the rows are axes: lines with no sense, as in 0-180°")
    add("--rounded", type=float, metavar="WIDTH", help="an angle stands for a sector this wide")
    add("--weights", metavar="COLUMN", help="the column of frequency weights")
    add(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep only these rows; also != < <= > >=, in quotes; repeat it for other columns, "
        "or to allow other values",
    )
    add("--symmetry", metavar="SYSTEM", help="of rotations: cubic, hexagonal, ... or O, D6, C3")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the table of a MagIC file")
    add("--encoding", metavar="NAME", help="such as cp1251 (default: detected)")
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or , (default: detected)")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--serial", action="store_true", help="the rows are a time series, in order")
    add("--clusters", metavar="COLUMN", help="rows with one label here depend on each other")


def _convention(add: Callable[..., object], default_coords: str, default_unit: str) -> None:
    systems = f"{SYSTEMS_IN_SHORT} (default: {default_coords})"
    add("--coords", choices=SYSTEMS, metavar="SYSTEM", help=systems)
    add("--unit", metavar="UNIT", help=f"{_UNITS} (default: {default_unit})")
    add("--radians", action="store_true", help="the same as --unit rad")


def _penalty(text: str) -> str | float:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor auto") from None


def _whole(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)
