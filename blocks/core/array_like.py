"""The type of an argument that is a number, a vector or a matrix."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike as NumPyArrayLike  # noqa: TID251
from typing_extensions import TypeAliasType

# To mypy, [[0, 1], [0.3, 0.9]] is a list of objects, which NumPy's type refuses.
# As a named alias it prints as one word in `help`, where NumPy's takes 400 characters.
ArrayLike = TypeAliasType("ArrayLike", NumPyArrayLike | Sequence[Any])
