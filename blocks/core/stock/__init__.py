"""bdsim's own blocks, and users' subclasses of them, among ours."""

from .block import StockBlock, as_ours, class_name

__all__ = ["StockBlock", "as_ours", "class_name"]
