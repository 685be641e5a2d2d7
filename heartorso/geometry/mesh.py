"""The heart's elements, as the results know them."""

from dataclasses import dataclass

import numpy as np

from heartorso.arrays import Array, Points
from heartorso.geometry.grid import Field, Grid


@dataclass(frozen=True, eq=False)
class HeartMesh:
    """The boxes of a grid that hold some myocardium. Those at the wall reach beyond it."""

    grid: Grid
    index: Array
    """Shape (nodes, 3): where each node is in the grid."""
    cells: Array
    """Shape (elements, 2**dim): corners in the order of `itertools.product((0, 1), repeat=dim)`."""

    @property
    def dim(self) -> int:
        return int(self.cells.shape[1]).bit_length() - 1

    @property
    def points(self) -> Points:
        return self.grid.position(self.index)

    @property
    def centres(self) -> Points:
        return self.grid.position(
            (self.index[self.cells[:, 0]] + self.index[self.cells[:, -1]]) / 2
        )

    def image(self, values: Array) -> Field:
        """Nodal values on the whole grid, NaN where there is no tissue."""
        image = np.full(self.grid.shape, np.nan, np.float32)
        image[tuple(self.index.T)] = values
        return Field(self.grid, image)
