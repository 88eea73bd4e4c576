"""Links for stations of which only the positions are known."""

from collections.abc import Iterator
from typing import Final

import numpy as np
from scipy.spatial import KDTree

from mme.errors import LimitError
from mme.model.values import Floats, Ints

#: The mean radius, in km.
EARTH_RADIUS: Final = 6371.0088
MAX_LINKS: Final = 2_000_000


def link_positions(
    positions: Floats, *, great_circle: bool = False, radius: float | None = None, neighbours: int = 0
) -> tuple[Ints, Floats]:
    """Link positions under `radius` km apart, each to its nearest `neighbours`, and all by a spanning tree.

    `positions` has rows of x and y in km or, with `great_circle`, of latitude and longitude in degrees.
    Returns the links, as sorted rows of two row numbers with the lower first, and their lengths in km.

    Rows with one position are one mast: they are joined to its first row, which has the mast's other
    links. So they do not use up each other's neighbours.
    """
    _, first, mast = np.unique(positions + 0.0, axis=0, return_index=True, return_inverse=True)
    masts = np.sort(first)
    points = _in_space(positions[masts], great_circle)
    reach = _chord(radius) if radius and great_circle else radius
    between = [masts[pairs] for pairs in (*_near_pairs(points, reach, neighbours), _spanning_tree(points))]
    ends = np.concatenate([*between, np.column_stack([first[mast.ravel()], np.arange(len(positions))])])
    low, high = ends.min(axis=1), ends.max(axis=1)
    ends = np.column_stack(np.divmod(np.unique((low * len(positions) + high)[low != high]), len(positions)))
    return ends, distances(positions[ends[:, 0]], positions[ends[:, 1]], great_circle=great_circle)


def distances(a: Floats, b: Floats, *, great_circle: bool) -> Floats:
    """Return the distance in km from each row of `a` to the same row of `b`."""
    straight: Floats = np.linalg.norm(_in_space(a, great_circle) - _in_space(b, great_circle), axis=1)
    if not great_circle:
        return straight
    arcs: Floats = 2 * EARTH_RADIUS * np.arcsin(np.minimum(straight / (2 * EARTH_RADIUS), 1))
    return arcs


def _in_space(positions: Floats, great_circle: bool) -> Floats:
    """Place degrees on a sphere, where nearer in a straight line is also nearer along the surface."""
    if not great_circle:
        return positions
    lat, lon = np.radians(positions).T
    unit: Floats = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return EARTH_RADIUS * unit


def _chord(arc: float) -> float:
    half_angle = arc / (2 * EARTH_RADIUS)
    return 2 * EARTH_RADIUS * float(np.sin(half_angle)) if half_angle <= np.pi / 2 else 3 * EARTH_RADIUS


def _near_pairs(points: Floats, reach: float | None, neighbours: int) -> Iterator[Ints]:
    count, tree = len(points), KDTree(points)
    if reach:
        _check_count((int(tree.count_neighbors(tree, reach)) - count) // 2, "a smaller radius")
        pairs = tree.query_pairs(reach, output_type="ndarray").astype(np.int64)
        yield pairs[distances(points[pairs[:, 0]], points[pairs[:, 1]], great_circle=False) < reach]
    if neighbours := min(neighbours, count - 1):
        _check_count(count * neighbours // 2, "fewer neighbours")
        _, nearest = tree.query(points, neighbours + 1)  # The nearest of all is the point itself.
        yield np.column_stack([np.repeat(np.arange(count), neighbours + 1), np.ravel(nearest)])


def _check_count(links: int, remedy: str) -> None:
    if links > MAX_LINKS:
        raise LimitError(f"that makes {links:,} links or more, and the limit is {MAX_LINKS:,}; take {remedy}")


def _spanning_tree(points: Floats) -> Ints:
    """Use Prim's algorithm, which needs linear memory and no special care for points on a line or a grid."""
    count = len(points)
    axes = np.array(points.T, np.float64, order="C")
    number, parent, gap = np.arange(count), np.zeros(count, np.int64), np.full(count, np.inf)
    # The first `left` places hold the points outside the tree. The place after them holds its newest point.
    for left in range(count - 1, 0, -1):
        offset = axes[:, :left] - axes[:, left, None]
        squared = np.einsum("ij,ij->j", offset, offset)
        nearer = np.flatnonzero(squared < gap[:left])
        gap[nearer], parent[nearer] = squared[nearer], number[left]
        nearest, last = int(gap[:left].argmin()), left - 1
        for column in (number, parent, gap, *axes):
            column[nearest], column[last] = column[last], column[nearest]
    return np.column_stack([number[:-1], parent[:-1]])
