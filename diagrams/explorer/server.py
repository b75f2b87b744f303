"""The web server that gives a session's page and its WebSocket to a browser on this machine.

It listens only on the loopback address, and every path must begin with a random token, which keeps out other
users of the machine. The Host and Origin headers are checked too, so that another site's page can't reach the
session through the user's browser.
"""

import json
import logging
import secrets
import socket
import struct
import threading
from contextlib import suppress
from http import HTTPStatus
from pathlib import PurePosixPath

from websockets.datastructures import Headers
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response
from websockets.sync.server import ServerConnection, serve

from .assets import page_files
from .messages import MAX_REQUEST, Message
from .session import Session

_LOOPBACK = "127.0.0.1"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


class Server:
    """Serves a session from a thread, within a `with` block.

    Args:
        session: What to serve.
        port: Zero for any that is free.
    """

    def __init__(self, session: Session, port: int = 0) -> None:
        self._session, self._files = session, page_files()
        self._token = secrets.token_urlsafe(24)
        self._connections: set[ServerConnection] = set()
        try:
            listening = socket.create_server((_LOOPBACK, port))
        except OSError as error:
            raise OSError(f"can't listen on port {port}; choose another, or leave it out ({error})") from None
        self.port: int = listening.getsockname()[1]
        self.address = f"http://{_LOOPBACK}:{self.port}/{self._token}/"
        quiet = logging.Logger(__name__, logging.CRITICAL)  # a browser drops connections all the time
        self._server = serve(
            self._handle_socket,
            sock=listening,
            process_request=self._handle_http,
            max_size=MAX_REQUEST,
            compression=None,
            ping_interval=None,  # a long run could delay the pong, and loopback needs no keepalive
            open_timeout=3,
            close_timeout=1,
            logger=quiet,
        )
        self._thread = threading.Thread(target=self._server.serve_forever, name="hotloop server", daemon=True)

    def __enter__(self) -> "Server":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._session.close()
        for connection in list(self._connections):
            connection.close()
        self._server.shutdown()

    def _handle_http(self, _: ServerConnection, request: Request) -> Response | None:
        """Return the HTTP response to a request, which is a file or an error.

        Return None to open the WebSocket.
        """
        hosts = [f"{name}:{self.port}" for name in (_LOOPBACK, "localhost")]
        host, origin = (request.headers.get_all(name) for name in ("Host", "Origin"))
        token, slash, name = request.path.partition("?")[0].removeprefix("/").partition("/")
        if len(host) != 1 or host[0] not in hosts:
            return _response(HTTPStatus.FORBIDDEN, "This is served only to this machine.")
        if origin != [f"http://{host[0]}"] and (origin or name == "socket"):
            return _response(HTTPStatus.FORBIDDEN, "This is served only to its own page.")
        if not (slash and secrets.compare_digest(token.encode(errors="replace"), self._token.encode())):
            return _response(HTTPStatus.FORBIDDEN, "Open the whole address that hotloop explore printed.")
        if name == "socket":
            return None
        name = name or "index.html"
        if name not in self._files:
            return _response(HTTPStatus.NOT_FOUND, "There is no such file.")
        return _response(
            HTTPStatus.OK, self._files[name], _TYPES.get(PurePosixPath(name).suffix, "text/plain")
        )

    def _handle_socket(self, connection: ServerConnection) -> None:
        """Pass one page's requests to the session, and the session's messages to it, until it disconnects."""

        def send(message: Message, data: bytes) -> None:
            """Send one frame: the length of the JSON as four bytes, the JSON, and then the binary data."""
            text = json.dumps(message, allow_nan=False).encode()
            with suppress(ConnectionClosed):
                connection.send(struct.pack("<I", len(text)) + text + data)

        self._connections.add(connection)
        self._session.outbox.subscribe(send)
        try:
            with suppress(ConnectionClosed):
                for text in connection:
                    self._session.handle(text, send)
        finally:
            self._session.outbox.unsubscribe(send)
            self._connections.discard(connection)


def _response(status: HTTPStatus, text: str, content_type: str = "text/plain") -> Response:
    body = text.encode()
    headers = {
        "Content-Type": f"{content_type}; charset=utf-8",
        "Content-Length": str(len(body)),
        "Content-Security-Policy": _CONTENT_SECURITY_POLICY,
        "Referrer-Policy": "no-referrer",  # the address holds the token
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-store",
        "Connection": "close",
    }
    return Response(status.value, status.phrase, Headers(headers), body)
