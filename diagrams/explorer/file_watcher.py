"""Following a target as its files are saved."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

from ..targets import Target
from .session import Session

_Stamps = dict[Path, tuple[int, int] | None]


class Follower:
    """A session that takes a target's loop anew when one of its files has changed."""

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
        """Look at the files. They must be the same twice running, since an editor saves in several steps."""
        last, self._seen = self._seen, _stamps(self._watched())
        if self._seen == last != self._loaded:
            self._load()

    def close(self) -> None:
        """Forget the user's modules."""
        self._open.close()

    def _load(self) -> None:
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
        # As they were before it ran, so that a save in the meantime isn't missed.
        self._loaded = {path: before.get(path, now) for path, now in _stamps(self._watched()).items()}

    def _watched(self) -> list[Path]:
        """The fault may be in a module that has never been imported whole."""
        return self._files + self._neighbours() if self._broken else self._files

    def _neighbours(self) -> list[Path]:
        return [path for folder in {file.parent for file in self._files} for path in folder.glob("*.py")]


def _stamps(files: list[Path]) -> _Stamps:
    stamps: _Stamps = {}
    for path in files:
        try:
            stamps[path] = (status := path.stat()).st_mtime_ns, status.st_size
        except OSError:
            stamps[path] = None
    return stamps
