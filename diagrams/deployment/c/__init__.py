"""Writing a controller as C99.

generation.py traces the controller's step into a graph of scalar operations, in which the tunable arguments
are symbols (tunables.py). layout.py decides which numbers are stored, and in which struct. header.py and
source.py write the two files, and syntax.py turns the graph's operations into statements.

Users' firmware depends on the names in the generated code, so they must not change.
"""

from .generation import header_and_source, require_valid_name

__all__ = ["header_and_source", "require_valid_name"]
