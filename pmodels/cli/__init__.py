"""The `pmodels` command. Nothing heavy is imported until the arguments are known to be good."""

from pmodels.cli.entry import main

__all__ = ["main"]
