"""The compiled loops of `astropy_eclm.stars.index`.

A ball is four numbers: its centre in space and its radius. A tree keeps all of its
balls in one array, the leaves first and the root last, and level k begins at
``levels[k]``. Each ball above the leaves holds `BRANCHES` consecutive ones of the level
below. That is correct for leaves in any order, and fast if neighbours are together.
"""

import math

import numpy as np

from ..utils.compiling import cached

BRANCHES = 8


@cached()
def place_stars(
    ra_rad: np.ndarray,
    dec_rad: np.ndarray,
    east_rad: np.ndarray,
    north_rad: np.ndarray,
    outwards: np.ndarray,
    directions: np.ndarray,
) -> None:
    """Fill in the directions of stars that have moved by shares of their distances."""
    for i in range(len(ra_rad)):
        cos_ra, sin_ra = math.cos(ra_rad[i]), math.sin(ra_rad[i])
        cos_dec, sin_dec = math.cos(dec_rad[i]), math.sin(dec_rad[i])
        radial, east, north = 1 + outwards[i], east_rad[i], north_rad[i]
        scale = 1 / math.sqrt(radial * radial + east * east + north * north)
        from_axis = radial * cos_dec - north * sin_dec
        directions[i, 0] = scale * (from_axis * cos_ra - east * sin_ra)
        directions[i, 1] = scale * (from_axis * sin_ra + east * cos_ra)
        directions[i, 2] = scale * (radial * sin_dec + north * cos_dec)


@cached()
def enclose(balls: np.ndarray, levels: np.ndarray) -> None:
    """Fill in the balls of a tree above its leaves."""
    for level in range(1, len(levels) - 1):
        for parent in range(levels[level], levels[level + 1]):
            first = levels[level - 1] + BRANCHES * (parent - levels[level])
            end = min(first + BRANCHES, levels[level])
            for axis in range(3):
                low, high = math.inf, -math.inf
                for child in range(first, end):
                    low = min(low, balls[child, axis] - balls[child, 3])
                    high = max(high, balls[child, axis] + balls[child, 3])
                balls[parent, axis] = (low + high) / 2
            radius = 0.0
            for child in range(first, end):
                x = balls[child, 0] - balls[parent, 0]
                y = balls[child, 1] - balls[parent, 1]
                z = balls[child, 2] - balls[parent, 2]
                radius = max(radius, math.sqrt(x * x + y * y + z * z) + balls[child, 3])
            balls[parent, 3] = radius


@cached()
def find_in_strips(
    balls: np.ndarray,
    levels: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    width: np.ndarray,
    strips: np.ndarray,
    found: np.ndarray,
    spare: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """Count the pairs of a strip and a leaf that touch, and keep as many as fit.

    A ball is taken to touch a strip if it is near the plane of the arc, between the
    ends of its chord, and on the same side of the sky. ``found`` and ``spare`` are
    scratch space, with room for every leaf and one more.
    """
    count, top = 0, len(levels) - 2
    for strip in strips:
        ax, ay, az = first[strip, 0], first[strip, 1], first[strip, 2]
        dx, dy, dz = last[strip, 0] - ax, last[strip, 1] - ay, last[strip, 2] - az
        half_chord = math.sqrt(dx * dx + dy * dy + dz * dz) / 2
        if half_chord < 1e-12:  # a circle, for which any tangent will do
            dx, dy, dz = (-ay, ax, 0.0) if abs(az) < 0.5 else (0.0, -az, ay)
        scale = 1 / math.sqrt(dx * dx + dy * dy + dz * dz)
        tx, ty, tz = scale * dx, scale * dy, scale * dz
        nx, ny, nz = ay * tz - az * ty, az * tx - ax * tz, ax * ty - ay * tx
        scale = 1 / max(math.sqrt(nx * nx + ny * ny + nz * nz), 1e-100)
        nx, ny, nz = scale * nx, scale * ny, scale * nz
        drop = 2 * half_chord**2
        half_width = width[strip] + 3e-12

        # Each level's balls that touch the strip are listed without a branch, which the
        # processor would often guess wrongly.
        parents, children, size = found, spare, 1
        parents[0] = 0
        for level in range(top, -1, -1):
            offset, kept = levels[level], 0
            for parent in range(size):
                begin = BRANCHES * parents[parent]
                end = min(begin + BRANCHES, levels[level + 1] - offset)
                for k in range(begin, end):
                    ball = np.uint64(offset + k)
                    x, y = balls[ball, 0] - ax, balls[ball, 1] - ay
                    z, reach = balls[ball, 2] - az, half_width + balls[ball, 3]
                    across = abs(x * nx + y * ny + z * nz)
                    along = abs(x * tx + y * ty + z * tz - half_chord)
                    children[np.uint64(kept)] = k
                    kept += (
                        (across <= reach)
                        & (along <= reach + half_chord)
                        & (x * ax + y * ay + z * az >= -reach - drop)
                    )
            parents, children, size = children, parents, kept
        for leaf in range(size):
            if count < len(pairs):
                pairs[count, 0], pairs[count, 1] = strip, parents[leaf]
            count += 1
    return count
