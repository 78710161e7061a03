"""Where a grid's tiles lie in the picture: as the catalogue says, or as their sizes suggest."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from math import log
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vrqoe.collectors.sample import Tile
from vrqoe.models.common import Floats
from vrqoe.models.equations.viewport import solid_angle_share

from ...catalogue.content import TileLayout, TileRectangle

_TileSizes: TypeAlias = tuple[tuple[int, int], ...]

_ASPECT_TOLERANCE = log(1.15)  # spheres are also coded at 16:9, and tiles rounded to coding blocks
_MAX_CELLS = 16_384  # of a layout that a sample implies
_MIN_SHARE = 1e-6  # as in a sample
_DECIMALS = 9  # so that neighbours share an edge despite rounding


class TileMap:
    """The picture, cut into cells along every edge of a tile."""

    def __init__(
        self, areas: Sequence[TileRectangle], width: float | None, height: float | None
    ) -> None:
        width = width or max(area.x + area.width for area in areas)
        height = height or max(area.y + area.height for area in areas)
        across = np.array([(a.x, a.x + a.width) for a in areas]) / width
        down = np.array([(a.y, a.y + a.height) for a in areas]) / height
        across, down = (across.round(_DECIMALS).clip(0, 1), down.round(_DECIMALS).clip(0, 1))
        # Each tile's part of the picture's area, and of its solid angle.
        shares = (np.diff(across) * np.diff(down)).ravel()
        self.shares: list[float] = shares.clip(_MIN_SHARE).tolist()
        self.solid_shares = [solid_angle_share(*x, *y) for x, y in zip(across, down, strict=True)]
        # Only inner edges part the cells, so a position on the picture's border is in one too.
        self._columns, self._rows = (np.unique([0, 1, *e.ravel()])[:-1] for e in (across, down))
        columns, rows = self._columns.searchsorted(across), self._rows.searchsorted(down)
        self._cells = [(slice(*r), slice(*c)) for r, c in zip(rows, columns, strict=True)]
        self._cell_tiles = self._assign_cells(range(len(areas)))
        covered_cells = (self._cell_tiles < len(areas)).sum()
        self.overlaps = (np.diff(columns) * np.diff(rows)).sum() > covered_cells
        self.is_even = np.allclose(self.shares, 1 / len(areas))

    def cells_at(self, across: Floats | float, down: Floats | float) -> tuple[Any, Any]:
        """Return the row and the column of the cell at each position."""
        rows, columns = self._rows[1:], self._columns[1:]
        return rows.searchsorted(down, "right"), columns.searchsorted(across, "right")

    def tile_index_per_cell(self, layered: Sequence[int] | None) -> NDArray[np.intp]:
        """The index of each cell's tile, or else the number of tiles.

        Given `layered`, only those tiles count, and a later one hides an earlier.
        """
        return self._cell_tiles if layered is None else self._assign_cells(layered)

    def _assign_cells(self, indices: Sequence[int]) -> NDArray[np.intp]:
        cell_tiles = np.full((len(self._rows), len(self._columns)), len(self._cells), np.intp)
        for index in indices:
            cell_tiles[self._cells[index]] = index
        return cell_tiles


@functools.lru_cache(maxsize=256)
def declared_tile_map(layout: TileLayout) -> TileMap:
    if layout.columns and layout.rows:
        return _even_tile_map(layout.columns, layout.rows)
    return TileMap(layout.areas, layout.width, layout.height)


def infer_tile_map(tiles: list[Tile], indices: list[int], shape: float) -> TileMap | None:
    """Lay the tiles out row by row, if they fill a picture of the aspect ratio `shape`."""
    by_index = dict(zip(indices, tiles, strict=True))
    if len(by_index) != len(tiles) or max(by_index) >= len(tiles):
        return None
    return _tile_map_from_sizes(
        tuple((t.width, t.height) for _, t in sorted(by_index.items())), shape
    )


@functools.lru_cache(maxsize=64)
def _even_tile_map(columns: int, rows: int) -> TileMap:
    return TileMap(
        [TileRectangle(x, y, 1, 1) for y in range(rows) for x in range(columns)], None, None
    )


@functools.lru_cache(maxsize=64)
def _tile_map_from_sizes(sizes: _TileSizes, shape: float) -> TileMap | None:
    count, shapes = len(sizes), [log(width / height) for width, height in set(sizes)]
    if max(shapes) - min(shapes) < _ASPECT_TOLERANCE:  # equal tiles, perhaps at several resolutions
        misfit, columns = min(
            (abs(log(columns * columns / count / shape) + shapes[0]), columns)
            for columns in range(1, count + 1)
            if count % columns == 0
        )
        if misfit < _ASPECT_TOLERANCE:
            return _even_tile_map(columns, count // columns)
    pixels = sum(width * height for width, height in sizes)
    for width in itertools.accumulate(width for width, _ in sizes):
        if abs(log(width * width / pixels / shape)) < _ASPECT_TOLERANCE:
            areas = list(_lay_out_tiles_in_rows(sizes, width))
            cells = len({area.x for area in areas}) * len({area.y for area in areas})
            if len(areas) == count and areas[-1].x + areas[-1].width == width:
                return TileMap(areas, None, None) if cells <= _MAX_CELLS else None
    return None


def _lay_out_tiles_in_rows(sizes: _TileSizes, row_width: int) -> Iterator[TileRectangle]:
    """Yield each tile's rectangle, and stop at the first tile that does not fit its row."""
    x = y = row_height = 0
    for width, height in sizes:
        if x + width > row_width or (x and height != row_height):
            return
        yield TileRectangle(x, y, width, height)
        x, row_height = x + width, height
        if x == row_width:
            x, y = 0, y + height
