"""The library's advice, in the command line's terms."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from hotloop.blocks.core.printing import printable


@contextmanager
def spoken_as_flags(**flags: str) -> Iterator[None]:
    """In errors and warnings, turn these arguments into their flags: unit='ms' becomes --unit 'ms'."""

    def spoken(message: object) -> str:
        text = re.sub(r"time=False( or channels=\d+)?", "time=none", str(message))
        for argument, flag in flags.items():
            text = re.sub(rf"(?<= ){argument}=(?=['\w])", f"--{flag} ", text)
            text = re.sub(rf"(?<= ){argument}=", f"--{flag}", text)
        return text

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    except ValueError as error:
        raise ValueError(spoken(error)) from None
    for warning in caught:
        click.echo(printable(f"Warning: {spoken(warning.message)}"), err=True)
