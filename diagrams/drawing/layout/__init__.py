"""Lay out a `DiagramGraph` as a `Scene`, in which every block, wire and label has coordinates.

`pipeline` runs these steps, and tries a narrower plan if the picture is too wide for a page:

1. `placement` gives each block of one loop a *cell*: a column, a row and a direction to face.
   `arrangement` puts several loops and subsystems together.
2. `connectors` replaces secondary wires by *tags*, which are small labels like Simulink's From block.
3. `lattice` builds a routing grid around the cells, and `routing` finds a path on it for each wire.
4. `compose` gives the grid's lines their coordinates, leaving room for each block as `faces` draws it.

Only the last step knows how large any text is. So a longer name stretches the picture, but it never changes
the order of the blocks or the route of a wire.
"""

from .arrangement import arrange
from .connectors import with_connectors
from .pipeline import lay_out

__all__ = ["arrange", "lay_out", "with_connectors"]
