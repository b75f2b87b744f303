"""A checked loop: its blocks in order, the shapes of its signals, and how to edit it and step it.

A `Network` (network.py) is what every engine, study and writer works from. It is flat, every input is wired,
and it never changes: an edit returns a new one.

- Checking: checking.py orders the blocks, and uses shapes.py, kinds.py and stock_blocks.py for their ports.
- Editing: arguments.py builds a block again with other arguments, and supervised.py keeps a supervisor's
  copies of them up to date. derived.py adds signals such as the deviation.
- Finding its parts: loops.py returns each `AdaptiveLoop`, from the roles that blocks declare (roles.py).
  probing.py measures how those parts respond.
- Handing it on: bridge.py makes a bdsim diagram, packing.py a flat state, and structure.py a key for caches.
"""
