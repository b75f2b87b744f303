"""Errors and warnings that name flags in place of arguments."""

import warnings
from contextlib import nullcontext

import pytest

from hotloop.diagrams.cli.flags import arguments_as_flags


@pytest.mark.parametrize("error", [None, ValueError, OSError, KeyboardInterrupt])
def test_warnings_are_printed_however_the_block_ends(error, capsys):
    with pytest.raises(error) if error else nullcontext(), arguments_as_flags(unit="unit"):
        warnings.warn("pass unit='ms'", stacklevel=1)
        if error:
            raise error("it failed")
    assert capsys.readouterr().err == "Warning: pass --unit 'ms'\n"
