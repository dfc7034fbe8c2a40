"""The OpenFlow controller. Its Python API is what a strategy needs; see docs/strategies.md."""

from controller.graph import Link, Path, Paths
from controller.strategy import Choice, Flow, FlowKey, LinkLoad, Move, Strategy, View

__all__ = ["Choice", "Flow", "FlowKey", "Link", "LinkLoad", "Move", "Path", "Paths", "Strategy", "View"]
