"""Work out from a gaze which tiles of a grid are in view, and how late the sharp ones come."""

import logging
from math import sqrt
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from vrqoe.collectors.sample import Gaze, Tile
from vrqoe.models.equations import viewport
from vrqoe.models.equations.multiscreen import width_share_in_view

from ...estimate import Flag
from . import layouts
from .layouts import TileMap
from .tile_levels import infer_tile_quality_levels
from .viewing_context import ViewingContext

log = logging.getLogger(__name__)

_Ranks: TypeAlias = dict[int, tuple[float, ...]]  # of quality, by the tile's index

_MAX_GAZE_AGE_S = 2.0  # of media, for a player that sends gazes and tiles in samples of their own
_MIN_UNCOVERED_SHARE = 1e-6


class GridDelayTracker(NamedTuple):
    """Measures how long the centre of the view last waited for a tile of the best level."""

    delay_s: float | None = None
    waited_s: float = 0.0
    sharp: frozenset[int] | None = None

    def with_gaze(self, centre: int, sharp: frozenset[int], media_s: float) -> Self:
        """`centre` is the index of the tile that is looked at, and `sharp` those of the best."""
        if centre not in sharp:
            waited_s = self.waited_s + media_s
            return type(self)(max(self.delay_s or 0.0, waited_s), waited_s, sharp)
        just_arrived = self.waited_s or (self.sharp is not None and centre not in self.sharp)
        return type(self)(self.waited_s if just_arrived else self.delay_s, 0.0, sharp)


class ViewportState(Struct, gc=False):
    """The tiles and the gaze of a grid, kept for a next sample that has only one of them."""

    tiles: list[Tile]  # as they were sent
    gaze: Gaze | None
    gaze_age_s: float
    delay_tracker: GridDelayTracker
    uncovered_share: float = 0.0  # the share of the view that no tile covers
    flags: tuple[Flag, ...] = ()


def place_tiles_in_view(
    tiles: list[Tile],
    gaze: Gaze | None,
    context: ViewingContext,
    media_s: float,
    last: ViewportState | None,
) -> tuple[list[Tile], ViewportState]:
    """Return the tiles with a missing `share` and `visible` filled in, where they can be known."""
    view = ViewportState(tiles, gaze, 0.0, last.delay_tracker if last else GridDelayTracker())
    if gaze is None and last and last.gaze and last.gaze_age_s < _MAX_GAZE_AGE_S:
        view.gaze, view.gaze_age_s = last.gaze, last.gaze_age_s + media_s
    layout = context.catalogue_entry.grid if context.catalogue_entry else None
    if not (view.gaze or layout or tiles[0].level is not None):
        return tiles, view

    indices = [place if tile.index is None else tile.index for place, tile in enumerate(tiles)]
    tile_map = _find_tile_map(tiles, indices, context, infer=view.gaze is not None)
    whole = context.coverage or 1.0
    if tile_map and not (tile_map.is_even and len(tiles) == len(tile_map.shares)):
        tiles = [
            tile if tile.share else replace(tile, share=whole * tile_map.shares[index])
            for tile, index in zip(tiles, indices, strict=True)
        ]
    visible = None
    if view.gaze and context.coverage:
        if tile_map and not (layout and layout.projection == "cubemap"):
            tiles = infer_tile_quality_levels(tiles, whole)
            pairs = zip(tiles, indices, strict=True)
            ranks = {
                index: _tile_quality_sort_key(tile, tile_map.shares[index]) for tile, index in pairs
            }
            shares = _tile_shares_of_view(view, ranks, tile_map, context, media_s)
            # A tile that is listed twice is seen once.
            visible = None if shares is None else [shares.pop(index, 0.0) for index in indices]
        elif context.resources.unplaced_tiles_limiter.should_log(context.content):
            log.warning(
                "ignoring `gaze`: %d tiles of %r have no known places in an equirectangular "
                "picture. Give their SRD manifest, or `grid` in the catalogue",
                len(tiles),
                context.content or "*",
            )
    if any(tile.visible for tile in tiles):
        return infer_tile_quality_levels(tiles, whole), view
    if visible is not None:
        uncovered = 1 - sum(visible)
        view.uncovered_share = uncovered if uncovered > _MIN_UNCOVERED_SHARE else 0.0
    elif any(tile.zone for tile in tiles):
        return infer_tile_quality_levels(tiles, whole), view
    elif tiles[0].level is None:
        return tiles, view
    else:
        visible, view.flags = (
            _share_view_among_best_tiles(tiles, indices, tile_map),
            ("viewport_assumed",),
        )
    seen = zip(tiles, visible, strict=True)
    return [replace(tile, visible=share) if share else tile for tile, share in seen], view


def _find_tile_map(
    tiles: list[Tile], indices: list[int], context: ViewingContext, infer: bool
) -> TileMap | None:
    if context.catalogue_entry and context.catalogue_entry.grid:
        tile_map = layouts.declared_tile_map(context.catalogue_entry.grid)
        count = len(tile_map.shares)
        fits = max(indices) < count and (len(tiles) == count or tiles[0].index is not None)
        return tile_map if fits else None
    if not (infer and context.coverage):
        return None
    (across, down), sphere = context.eyes, context.metadata.sphere
    shape = sphere.width / sphere.height if sphere else 2 * context.coverage * across / down
    return layouts.infer_tile_map(tiles, indices, shape)


def _share_view_among_best_tiles(
    tiles: list[Tile], indices: list[int], tile_map: TileMap | None
) -> list[float]:
    """Share the view among the best tiles, which a player puts where it expects the gaze."""
    best = max(tile.level or 0 for tile in tiles)
    sizes = [
        (tile_map.solid_shares[index] if tile_map else 1.0) if tile.level == best else 0.0
        for tile, index in zip(tiles, indices, strict=True)
    ]
    total = sum(sizes) or 1.0
    return [size / total for size in sizes]


def _tile_shares_of_view(
    view: ViewportState, ranks: _Ranks, tiles: TileMap, context: ViewingContext, media_s: float
) -> dict[int, float] | None:
    """Return each tile's share of the view by its index, or None if the viewer faces away."""
    gaze, screen, coverage = view.gaze, context.screen, context.coverage
    assert gaze is not None
    fov_deg = 360 * width_share_in_view(1.0, screen.angle_deg, screen.headset)
    across, down = viewport.positions_in_view(
        gaze.yaw_deg, gaze.pitch_deg, fov_deg, screen.height / screen.width, coverage
    )
    if coverage < 1:
        inside = (across >= 0) & (across <= 1)
        across, down = across[inside], down[inside]
        if not len(across):
            return None

    cell_tiles = tiles.tile_index_per_cell(
        sorted(ranks, key=ranks.__getitem__) if tiles.overlaps else None
    )

    columns, rows = context.eyes
    counts = sum(
        np.bincount(
            cell_tiles[tiles.cells_at((across + column) / columns, (down + row) / rows)],
            minlength=len(tiles.shares) + 1,  # the last counts rays that meet no tile
        )
        for column in range(columns)
        for row in range(rows)
    )

    x, y = viewport.direction_to_picture_position(gaze.yaw_deg, gaze.pitch_deg, coverage)
    centre, best = int(cell_tiles[tiles.cells_at(x / columns, y / rows)]), max(ranks.values())
    sharp = frozenset(index for index, rank in ranks.items() if rank == best)
    view.delay_tracker = view.delay_tracker.with_gaze(centre, sharp, media_s)
    return dict(enumerate(np.divide(counts, len(across) * columns * rows).tolist()))


def _tile_quality_sort_key(tile: Tile, share: float) -> tuple[float, ...]:
    """Return a sort key, higher for a better tile. Densities are rounded, as tiles' sizes are."""
    if tile.level is not None:
        return (tile.level,)
    return 0, round(sqrt(tile.width * tile.height / share) / 100), -(tile.qp or 0)
