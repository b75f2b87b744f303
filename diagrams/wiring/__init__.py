"""Diagrams: building and editing them, checking them, and handing them to an engine.

A block diagram takes four forms here. Each is made from the one before it.

1. `Diagram` (diagram.py) is what the user builds. It changes in place, may be unfinished, and may hold
   subsystems.
2. `Contents` (nesting.py) is one level of a diagram as plain data: blocks, wires and rates. An edit is a
   function from one `Contents` to another (editing.py, grouping.py).
3. `FlatDiagram` (nesting.py) is a flat view of all the levels. Each block is named by its path, such as
   "pitch/tuner", and wires go straight from block to block. Nothing has been checked yet.
4. `Network` (network.py) is the checked result. Every input is wired, every signal has a shape, and the
   blocks are in the order of evaluation (flattening.py, checking.py). Every engine works from this.

loops.py finds the adaptive loops in a network, each as an `AdaptiveLoop`. bridge.py turns a network into a
bdsim diagram.
"""
