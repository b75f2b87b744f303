"""Atomic writes: a file is written completely or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a temporary file that replaces `path` when the `with` block ends without an error.

    After an error, any file at `path` is left as it was. A file that is replaced keeps its permissions.
    """
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        reason = "its folder doesn't exist" if not target.parent.is_dir() else error.strerror or error
        raise type(error)(f"can't write {path}: {reason}") from error
    finally:
        if draft.exists():
            draft.unlink()


def write_bytes(path: PathLike, content: bytes) -> None:
    """Write bytes to a file atomically."""
    with atomic_write(path) as file:
        file.write(content)
