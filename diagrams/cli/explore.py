"""`hotloop explore`, which serves the explorer and reloads the target when its files change."""

import time
import webbrowser
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from threading import Thread

import click

from ..explorer import FileWatcher, require_extra
from . import options
from .log_files import LogOptions, log_options
from .model_files import ModelOptions, model_options

_POLL_INTERVAL = 0.15  # seconds


@click.command("explore")
@options.target_argument
@options.tuner_option
@options.supervised_option
@click.option("--no-browser", is_flag=True, help="Only print the address.")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="[default: any that is free]")
@model_options
@log_options
def explore_command(
    target: str,
    tuner: str | None,
    supervised: bool,
    no_browser: bool,
    port: int,
    model: ModelOptions,
    logged: LogOptions,
) -> None:
    """Open a live diagram, with scopes and knobs. It follows the target's file as that is saved.

    TARGET may also be a log, with --u and --y as for `hotloop design`.
    """
    require_extra("websockets")
    from ..explorer.server import Server

    watcher = FileWatcher(
        partial(options.open_with_options, target, tuner, supervised, model, logged), Path(target).name
    )
    with suppress(KeyboardInterrupt), closing(watcher), Server(watcher.session, port) as server:
        options.echo(f"{server.address}\nPress Ctrl+C to stop.")
        if not no_browser:  # from a thread, since a browser in the terminal wouldn't return
            Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
        while True:
            time.sleep(_POLL_INTERVAL)
            watcher.poll()
