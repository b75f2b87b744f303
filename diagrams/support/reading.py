"""What the readers of models and saved results share: error messages, size limits, and .npz archives."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .writing import PathLike


class FileContentError(ValueError):
    """A problem that our own checks found in a file. `errors_named_after` adds the path to its message."""


@contextmanager
def errors_named_after(path: PathLike, expected: str) -> Iterator[None]:
    """Add the file's path to the errors raised in the `with` block.

    An error from a parsing library becomes a ValueError that says the file is damaged or isn't what was
    `expected`, such as "a .mat file". An ImportError, or a warning raised as an error, passes unchanged.
    """
    try:
        yield
    except FileContentError as error:
        raise ValueError(f"{path}: {error}") from None
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise type(error)(f"can't read {path}: {error.strerror}") from None
    except (ImportError, Warning):
        raise
    except Exception as error:  # parsers raise all sorts on damaged input
        raise ValueError(f"{path} is cut short, damaged or not {expected} ({error})") from error


def require_size(size: float, limit: int) -> None:
    """Raise `FileContentError` if `size` exceeds `limit`. Both are in bytes."""
    if size > limit:
        raise FileContentError(f"its contents take more than the limit of {limit / 1e6:,.0f} MB")


def read_npz(path: PathLike, limit: int) -> dict[str, NDArray[Any] | None]:
    """Return the arrays of a NumPy archive by name, with None for any that is pickled.

    Nothing is unpickled, since that could run code. Sizes are checked before anything is allocated.
    """
    arrays: dict[str, NDArray[Any] | None] = {}
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        require_size(sum(member.file_size for member in members), limit)
        for member in members:
            with archive.open(member) as file:
                read_header = (
                    npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
                )
                shape, _, dtype = read_header(file)
                if not dtype.hasobject and math.prod(shape) * dtype.itemsize > member.file_size:
                    raise EOFError(f"{member.filename} is shorter than its header says")
                file.seek(0)
                arrays[member.filename[:-4]] = None if dtype.hasobject else np.asarray(npy.read_array(file))
    return arrays
