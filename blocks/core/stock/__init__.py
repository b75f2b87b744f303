"""bdsim's own blocks, and users' subclasses of them, among ours."""

from .block import StockBlock, class_name, detached

__all__ = ["StockBlock", "class_name", "detached"]
