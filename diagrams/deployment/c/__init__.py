"""Writing a controller as C."""

from .generation import header_and_source, require_valid_name

__all__ = ["header_and_source", "require_valid_name"]
