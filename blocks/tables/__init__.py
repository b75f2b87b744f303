"""Reading commands from CSV files."""

from .commands import read_commands

__all__ = ["read_commands"]
