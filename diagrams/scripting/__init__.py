"""Writing a diagram as a Python script that builds it again.

`to_python.py` writes the diagram's statements, and `values.py` turns each argument into an expression. It
uses `functions.py`, `classes.py` and `constructors.py` for what can't be imported. `script.py` collects the
imports, names and statements, and `layout.py` breaks the lines.
"""

from .to_python import to_python

__all__ = ["to_python"]
