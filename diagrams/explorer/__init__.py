"""The explorer: a live diagram with scopes and knobs, in the browser or in Jupyter.

A `Session` holds all the state. The page, which is the JavaScript in `page/`, sends it requests and shows the
messages that it publishes. `server.py` carries both over a WebSocket, and `widget.py` over Jupyter's channel.
Start reading at `session.py`.
"""

from .assets import require_extra
from .explore import explore
from .file_watcher import FileWatcher

__all__ = ["FileWatcher", "explore", "require_extra"]
