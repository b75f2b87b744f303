"""Choosing where a study breaks a wire to feed in a signal of its own."""

from typing import NamedTuple

from hotloop.blocks.core.names import UnknownName, suggestion

from ..network import End, Network
from .nesting import Contents, flat_view, takers_of


class Tap(NamedTuple):
    """A break in a signal. `targets` are the inputs that get another signal in its place."""

    signal: str
    targets: list[End]


def whole_signal(network: Network, signal: str) -> Tap:
    """Return the tap between an output and all the inputs that it feeds."""
    sources = {
        End(name, port): each for name in network.blocks for port, each in network.sources[name].items()
    }
    return Tap(signal, [end for end, source in sources.items() if source == signal])


def tap_at(contents: Contents, network: Network, port: str, argument: str) -> Tap:
    """Return the tap at `port`, which is an output or an input written as "block.port".

    A tap at an output covers all the inputs that it feeds. `network` is the checked form of `contents`.
    `argument` is the name under which the user passed `port`, for the error if there is no such port.
    """
    signal = network.aliases.get(port, port)
    if signal in network.signals:
        return whole_signal(network, signal)
    flat = flat_view(contents)
    owner, name = End.parse(str(port))
    if owner not in flat.places or name not in flat.places[owner].block.inputs:
        known = [f"{path}.{each}" for path, place in flat.places.items() for each in place.block.inputs]
        own = [each for each in known if each.startswith(f"{owner}.")]
        hint = suggestion(port, own or [*known, *network.signals])
        raise UnknownName(f"{argument}= must name a port, found {port!r}; {hint}")
    targets = list(takers_of(End(owner, name), flat))
    signal = network.sources[targets[0].block][targets[0].port]
    return Tap(signal, [end for end in targets if end.block in network.blocks])


def wires_into(taps: dict[str, Tap]) -> dict[End, str]:
    """Return the wires for `Network.splice`. `taps` maps each new signal to the tap that it is fed into."""
    return {target: signal for signal, tap in taps.items() for target in tap.targets}
