"""The `lbdp` command: arguments in, calls to the library, files out."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

import lbdp_bayes as lb
from lbdp_bayes.cli.commands import BAD_INPUT, INTERRUPTED
from lbdp_bayes.cli.parser import make_parser


def _message(error: Exception, argv: Sequence[str] | None) -> str:
    """Open questions end with the command that was given, and their first answers."""
    from lbdp_bayes.reading.questions import OpenQuestions

    if isinstance(error, OpenQuestions):
        return error.with_command(["lbdp", *(sys.argv[1:] if argv is None else argv)])
    return str(error)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    arguments = make_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not fail on a narrow terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"Warning: {message}", file=sys.stderr
        )
        try:
            return arguments.run(arguments)
        except BrokenPipeError:  # as under `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except (lb.InputError, OSError) as error:
            print(f"Error: {_message(error, argv)}", file=sys.stderr)
            return BAD_INPUT
        except KeyboardInterrupt as stop:
            print(f"Interrupted. {stop}".strip(), file=sys.stderr)
            return INTERRUPTED
