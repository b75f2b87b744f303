"""Lay out a `Graph` as a `Scene`."""

from .arrangement import arrange
from .connectors import with_connectors
from .pipeline import laid_out

__all__ = ["arrange", "laid_out", "with_connectors"]
