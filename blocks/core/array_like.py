"""The type of an argument that is a number, a vector or a matrix."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike as NumPyArrayLike  # noqa: TID251
from typing_extensions import TypeAliasType

# mypy takes [[0, 1], [0.3, 0.9]] for a list of objects, which NumPy's type refuses, so any sequence is
# allowed. The alias has a name so that `help` prints one word. NumPy's type prints as 400 characters.
ArrayLike = TypeAliasType("ArrayLike", NumPyArrayLike | Sequence[Any])
