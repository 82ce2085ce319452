"""Run one subcommand, and turn whatever goes wrong into one line and an exit status."""

import os
import sys
from collections.abc import Sequence

from pmodels.cli.console import tell
from pmodels.cli.parser import build_parser
from pmodels.core.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 for success, 2 for a user's mistake, 130 for an interrupt and 1 for the rest."""
    try:
        args = build_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        from pmodels.cli import commands

        commands.run(args)
    except InputError as error:
        tell(f"pmodels: error: {error}")
        return 2
    except KeyboardInterrupt:
        tell("pmodels: interrupted.")
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain of that once more on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        tell(f"pmodels: error: {error}")
        return 1
    except Exception as error:
        if args.traceback:
            raise
        tell(f"pmodels: failed with {type(error).__name__}: {error} (--traceback shows where)")
        return 1
    return 0
