"""Groups of flags, and rewording the library's messages so that they show flags and not arguments."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import Any

import click

from hotloop.blocks.core.printing import printable

Command = Callable[..., Any]


def with_group(command: Command, options: Sequence[Command], group: Any, keyword: str) -> Command:
    """Return a click command with more options, which it receives as one named tuple `group` at `keyword`."""

    @wraps(command)
    def gathering(**given: Any) -> Any:
        values = group(*map(given.pop, group._fields))
        return command(**given, **{keyword: values})

    decorated: Command = gathering
    for option in reversed(options):
        decorated = option(decorated)
    return decorated


@contextmanager
def arguments_as_flags(**flags: str) -> Iterator[list[warnings.WarningMessage]]:
    """Replace argument names by flags in any ValueError or warning: unit='ms' becomes --unit 'ms'.

    Each keyword is an argument's name, and its value is the flag's name without the dashes. The warnings are
    printed when the `with` block ends, even if it ends in an error, which they may explain. The list that
    is yielded collects them.
    """

    def reworded(message: object) -> str:
        text = re.sub(r"time=False( or channels=\d+)?", "time=none", str(message))
        text = text.replace("integrating=False", "--no-integrating").replace(
            "integrating=True", "--integrating"
        )
        for argument, flag in flags.items():
            text = re.sub(rf"(?<= ){argument}=(?=['\w])", f"--{flag} ", text)
            text = re.sub(rf"(?<= ){argument}=", f"--{flag}", text)
        return text

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield caught
    except ValueError as error:
        raise ValueError(reworded(error)) from None
    finally:
        for warning in caught:
            click.echo(printable(f"Warning: {reworded(warning.message)}"), err=True)
