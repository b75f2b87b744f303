"""Reloading a target whenever the user saves one of its files."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

from ..targets import Target
from .session import Session

_Stamps = dict[Path, tuple[int, int] | None]  # each file's modification time and size, or None if it is gone


class FileWatcher:
    """Owns a session, and loads the target's loop into it again when one of the target's files changes."""

    def __init__(self, opener: Callable[[], AbstractContextManager[Target]], title: str) -> None:
        self._opener, self._open = opener, ExitStack()
        with ExitStack() as opening:
            target = opening.enter_context(opener())
            self.session = Session(target.diagram, title, target.namespace)
            self._open = opening.pop_all()
        self._files = target.files
        self._loaded = self._seen = _stamps(self._files)
        self._broken = False

    def poll(self) -> None:
        """Reload the target if its files have changed.

        An editor saves in several steps, so the files must look the same in two polls in a row.
        """
        previous = self._seen
        self._seen = _stamps(self._watched())
        if self._seen == previous and self._seen != self._loaded:
            self._load()

    def close(self) -> None:
        """Close the target, which unloads the user's modules."""
        self._open.close()

    def _load(self) -> None:
        """Run the target again. If that fails, the session keeps its loop and shows the error."""
        self.close()
        before = self._seen | _stamps(self._neighbours())
        try:
            target = self._open.enter_context(self._opener())
            self.session.load(target.diagram, target.namespace)
        except (Exception, SystemExit) as error:
            self.session.report(error)
            self._broken = True
        else:
            self._files, self._broken = target.files, False
        # Use the stamps from before the load, so that a save during the load causes another one.
        self._loaded = {path: before.get(path, now) for path, now in _stamps(self._watched()).items()}

    def _watched(self) -> list[Path]:
        """Return the files to watch.

        After a failed load, these include every Python file in the same folders. The error may be in a module
        that has never been imported successfully, and so isn't among the target's known files.
        """
        return self._files + self._neighbours() if self._broken else self._files

    def _neighbours(self) -> list[Path]:
        """Return every Python file in the folders of the target's files."""
        return [path for folder in {file.parent for file in self._files} for path in folder.glob("*.py")]


def _stamps(files: list[Path]) -> _Stamps:
    stamps: _Stamps = {}
    for path in files:
        try:
            status = path.stat()
            stamps[path] = status.st_mtime_ns, status.st_size
        except OSError:
            stamps[path] = None
    return stamps
