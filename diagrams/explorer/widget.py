"""The page as a Jupyter widget."""

import copy
from typing import Any

from anywidget import AnyWidget

from ..wiring import Diagram
from .assets import page_files
from .messages import Message
from .session import Session

_FILES = page_files()


class Explorer(AnyWidget):
    """A live diagram. Make it a cell's last line, or `display` it."""

    _esm = _FILES["widget.js"]

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        session.outbox.subscribe(self._send_to_page)
        self.on_msg(self._on_page_message)

    @property
    def loop(self) -> Diagram:
        """A copy of the diagram as edited."""
        return copy.copy(self._session.loop)

    def close(self) -> None:
        """Remove the widget, and end any run."""
        if "_session" in vars(self):
            self._session.close()
        super().close()

    def __repr__(self) -> str:
        return "<Explorer: it shows in Jupyter. Elsewhere, run `hotloop explore file.py`>"

    def _on_page_message(self, _: object, content: Any, __: object) -> None:
        if content == "files":
            # The files aren't part of the widget's state, so that a saved notebook stays small.
            self.send({"type": "files", "files": _FILES})
        else:
            self._session.handle(content, self._send_to_page)

    def _send_to_page(self, message: Message, data: bytes) -> None:
        self.send(message, [data] if data else None)
