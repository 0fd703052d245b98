"""The command line. A command's module has `run(arguments)`, and is imported when it is used."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from steinman._base.errors import SteinmanError
from steinman._cli.arguments import build_parser
from steinman._cli.terminal import (
    BAD_INPUT,
    report_error,
    showing_other_warnings,
    warnings_as_lines,
)

# What a shell reports for a program that SIGINT or SIGPIPE ended.
_INTERRUPTED = 130
_PIPE_CLOSED = 141
# Every other command has a module of its own name.
_MODULES = {"derive": "families", "check": "families"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        arguments = build_parser().parse_args(argv)
        module = _MODULES.get(arguments.command, arguments.command)
        with showing_other_warnings(), warnings_as_lines():
            status: int = import_module(f"steinman._cli.{module}").run(arguments)
        sys.stdout.flush()
    except SystemExit as finished:  # after --help or --version
        return int(finished.code or 0)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
        return _PIPE_CLOSED
    except KeyboardInterrupt:
        return _INTERRUPTED
    except (SteinmanError, OSError) as error:
        report_error(str(error))
        return BAD_INPUT
    except MemoryError as error:
        report_error(f"There is not enough memory. {error}")
        return BAD_INPUT
    return status
