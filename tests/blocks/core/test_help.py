"""What `help` says of a block."""

import pydoc
import re

import pytest
from bdsim.block import Block as BdsimBlock

from hotloop import blocks
from hotloop.blocks import Block

BLOCKS = [each for each in vars(blocks).values() if isinstance(each, type) and issubclass(each, Block)]


@pytest.mark.parametrize("block", BLOCKS, ids=lambda block: block.__name__)
def test_help_is_short_and_leaves_out_bdsims_members(block):
    text = pydoc.render_doc(block, renderer=pydoc.plaintext)
    assert issubclass(block, BdsimBlock)
    assert "with_arguments" in text
    assert "inherited from bdsim" not in text
    one_parameter = r"(?m)^ \| +[\w*]+(=.*)?,$\n"  # Python 3.13 gives each a line, where 3.11 has one for all
    assert len(re.sub(one_parameter, "", text).splitlines()) < 220
    assert max(map(len, text.splitlines())) < 500
