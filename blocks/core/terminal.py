"""The operands of `>>`."""

from dataclasses import dataclass
from typing import Any, Protocol


class Owner(Protocol):
    """The diagram that a block was added to."""

    def _join(self, source: "Terminal", target: "Terminal") -> None: ...


@dataclass(frozen=True)
class Terminal:
    """A port of a block, by name or position, or with `port=None` whichever port fits."""

    block: Any
    port: str | int | None = None

    def __rshift__(self, other: Any) -> Any:
        target = other if isinstance(other, Terminal) else Terminal(other)
        for block in (self.block, target.block):
            if getattr(block, "_owner", None) is None:
                raise ValueError(
                    f"{type(block).__name__} is in no diagram; wire what add returns: "
                    "block = loop.add(name, block)"
                )
        self.block._owner._join(self, target)
        return target.block
