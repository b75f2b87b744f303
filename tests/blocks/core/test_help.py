"""What `help` says of a block."""

import pydoc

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
    assert len(text.splitlines()) < 220
    assert max(map(len, text.splitlines())) < 500
