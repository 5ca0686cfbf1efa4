"""The `flowbatch` command. Each area's module holds its commands and imports nothing heavy."""

from flowbatch.cli.process import main

__all__ = ["main"]
