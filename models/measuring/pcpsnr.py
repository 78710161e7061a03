"""PCPSNR (Li et al. 2021, section III-B): how far a point cloud is from its reference.

The paper's equations are inferred from its prose. Equally near neighbours are averaged, as in
MPEG's pc_error: between voxelised clouds most points have several.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..common import Floats
from ..errors import ModelError
from .psnr import psnr_from_mse

COLOUR_PEAK = 255.0
NORMAL_NEIGHBOURS = 12

_BT709 = np.array([[0.2126, 0.7152, 0.0722], [-0.1146, -0.3854, 0.5], [0.5, -0.4542, -0.0458]])
_TIE_SEARCHES = (2, 9, 30)  # neighbours asked for, in turn, while the last is still tied
_TIE = 2e-7  # of the diagonal: the rounding of 32-bit coordinates must not break a tie
_BATCH = 1 << 15


class PointCloud(NamedTuple):
    """Positions, colours and normals, with a row for each point."""

    xyz: Floats
    rgb: Floats  # 0 to 255
    normals: Floats | None = None


class MeanSquaredErrors(NamedTuple):
    """Mean squared errors from one cloud's points to their nearest in the other."""

    point: float
    plane: float
    y: float
    u: float
    v: float


class PointCloudComparison(NamedTuple):
    diagonal: float  # of the reference's bounding box
    from_reference: MeanSquaredErrors
    from_received: MeanSquaredErrors

    @property
    def worst_direction_errors(self) -> MeanSquaredErrors:
        return MeanSquaredErrors(*map(max, self.from_reference, self.from_received))

    @property
    def point_db(self) -> float:
        return psnr_from_mse(self.diagonal, self.worst_direction_errors.point)

    @property
    def plane_db(self) -> float:
        return psnr_from_mse(self.diagonal, self.worst_direction_errors.plane)

    @property
    def colour_db(self) -> float:
        y, u, v = (
            psnr_from_mse(COLOUR_PEAK, mse)
            for mse in (
                self.worst_direction_errors.y,
                self.worst_direction_errors.u,
                self.worst_direction_errors.v,
            )
        )
        return (6 * y + u + v) / 8

    @property
    def pcpsnr(self) -> float:
        return self.plane_db + self.colour_db


def compare_point_clouds(
    reference: PointCloud, received: PointCloud, advance: Callable[[float], object] = lambda _: None
) -> PointCloudComparison:
    """Measure the errors both ways. `advance` is called with each share of the work done."""
    diagonal = float(np.linalg.norm(np.ptp(reference.xyz, axis=0)))
    if diagonal == 0:
        raise ModelError("the reference's points all lie in one place; give a cloud with a size")
    one, other = _merge_duplicate_points(reference), _merge_duplicate_points(received)
    return PointCloudComparison(
        diagonal,
        _nearest_point_errors(one, other, diagonal * _TIE, advance),
        _nearest_point_errors(other, one, diagonal * _TIE, advance),
    )


def _merge_duplicate_points(cloud: PointCloud) -> PointCloud:
    """Points in one place become one, of their mean colour. Sorting also speeds the searches."""
    order = np.lexsort(cloud.xyz.T)
    xyz = cloud.xyz[order]
    firsts = np.flatnonzero(np.r_[True, (xyz[1:] != xyz[:-1]).any(axis=1)])
    rgb = np.add.reduceat(cloud.rgb[order], firsts) / np.diff(firsts, append=len(xyz))[:, None]
    return PointCloud(
        xyz[firsts], rgb, None if cloud.normals is None else cloud.normals[order[firsts]]
    )


def _nearest_point_errors(
    source: PointCloud, target: PointCloud, tolerance: float, advance: Callable[[float], object]
) -> MeanSquaredErrors:
    tree = KDTree(target.xyz, balanced_tree=False)
    normals = _unit_normals(target, tree)
    advance(0.25)
    point = plane = 0.0
    colour = np.zeros(3)
    for start in range(0, len(source.xyz), _BATCH):
        xyz, rgb = source.xyz[start : start + _BATCH], source.rgb[start : start + _BATCH]
        for rows, distances, nearest, weights in _nearest_neighbours(tree, xyz, tolerance):
            offsets = xyz[rows, None] - target.xyz[nearest]
            point += np.square(distances).sum()
            plane += (weights * np.einsum("pnc,pnc->pn", offsets, normals[nearest]) ** 2).sum()
            # pc_error rounds the neighbours' mean to a whole colour value, halves upwards.
            mean = np.einsum("pn,pnc->pc", weights, target.rgb[nearest])
            difference = np.floor(rgb[rows] + 0.5) - np.floor(mean + 0.5 + 1e-9)
            colour += np.square(difference @ _BT709.T).sum(axis=0)
        advance(0.25 * len(xyz) / len(source.xyz))
    return MeanSquaredErrors(*(float(total) / len(source.xyz) for total in (point, plane, *colour)))


def _nearest_neighbours(
    tree: KDTree, xyz: Floats, tolerance: float
) -> Iterator[tuple[NDArray[np.intp], Floats, NDArray[np.intp], Floats]]:
    """Groups of rows of `xyz`: their least distance, neighbours, and equal weights for the tied."""
    rows = np.arange(len(xyz))
    for count in _TIE_SEARCHES:
        distances, nearest = tree.query(xyz[rows], range(1, min(count, tree.n) + 1), workers=-1)
        tied = distances <= distances[:, :1] + tolerance
        done = ~tied[:, -1] | (count == _TIE_SEARCHES[-1])
        weights = tied[done] / tied[done].sum(axis=1, keepdims=True)
        yield rows[done], distances[done, 0], nearest[done], weights
        rows = rows[~done]


def _unit_normals(cloud: PointCloud, tree: KDTree) -> Floats:
    """Return the cloud's own normals, or else those of planes through the nearest points."""
    normals = np.zeros_like(cloud.xyz) if cloud.normals is None else cloud.normals
    lengths = np.linalg.norm(normals, axis=1)
    usable = np.isfinite(lengths) & (lengths > 0)  # exporters write zeros for "none"
    normals = normals / np.where(usable, lengths, 1.0)[:, None]
    missing = np.flatnonzero(~usable)
    ranks = range(1, min(NORMAL_NEIGHBOURS, tree.n) + 1)
    for start in range(0, len(missing), _BATCH):
        rows = missing[start : start + _BATCH]
        around = cloud.xyz[tree.query(cloud.xyz[rows], ranks, workers=-1)[1]]
        around -= around.mean(axis=1, keepdims=True)
        normals[rows] = np.linalg.eigh(around.transpose(0, 2, 1) @ around)[1][:, :, 0]
    return normals
