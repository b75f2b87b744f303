"""The units of metrics, for the headings of tables."""

from hotloop.blocks.core.ports import unit_of

from ..network import Network, tracking_in, with_derived
from .measures import RMS, Metric, Peak, TimeAverage
from .response_measures import IAE, Effort


def metric_unit(metric: Metric, network: Network) -> str:
    """Return the unit that a metric has in a loop, or "" if the loop's signals have none to give it."""
    if not any(port.units for port in network.signals.values()):
        return ""
    tracking = tracking_in(network)
    if isinstance(metric, IAE):
        unit = _signal_unit(metric.command or (tracking and tracking.command), network)
        return unit and f"{unit}·s"
    if isinstance(metric, Effort):
        return _signal_unit(metric.control or (tracking and tracking.control), network)
    return _signal_unit(str(metric.signal), network) if isinstance(metric, RMS | Peak | TimeAverage) else ""


def _signal_unit(name: str | None, network: Network) -> str:
    if name is None:
        return ""
    derived = with_derived(network, [name])
    return unit_of(derived.network.signals[derived.signals[name]])
