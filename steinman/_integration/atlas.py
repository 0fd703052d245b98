"""Cover a curve or a surface of any shape with overlapping graphs over tangent discs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy  # its parts are slow to load, and load on first use

from steinman._base.types import Array, Mask
from steinman._geometry.parametrisation import Index, Parametrisation, interval, sphere
from steinman._geometry.points import finite_rows
from steinman._geometry.zero_set import GRAPH_STEPS
from steinman._integration.cells import CellTable
from steinman._integration.target import Target

# Beyond this many discs, Monte Carlo is the quicker way.
_MAX_DISCS = 2500
# A disc's graph may lean this far from its plane, as a cosine.
_MIN_TILT = 0.45
# As shares of a disc's radius: what it counts as covering, and where its neighbours are sought.
_COVERED, _RING = 0.55, 0.6
# A disc that must be this much smaller than the set is at a singular point.
_SMALLEST = 1e-4
# An endless set is covered until the density is this many nats below its highest value.
_NEGLIGIBLE = 40.0
_SEEDS = 200
# Distances from a disc, in radii, from which other sheets of the set are sought.
_HEIGHTS = np.array([0.03, 0.1, 0.3, 0.6, 1.1])


@dataclass(frozen=True)
class _Discs(CellTable):
    centre: Array  # (c, D)
    radius: Array  # (c,)
    tangents: Array  # (c, dim, D)
    normals: Array  # (c, rank, D)


def atlas(target: Target) -> Parametrisation | None:
    """A sheet for each disc, weighted by a partition of unity; None if the covering fails."""
    manifold = target.manifold
    if manifold.dim > 2 or manifold.dim == manifold._size or any(manifold._periods):
        return None
    if "atlas" in manifold._cache:
        cached: Parametrisation | None = manifold._cache["atlas"]
        return cached
    covering = _Covering(target)
    result = covering.parametrisation() if covering.grow() else None
    if covering.bounded:  # and so independent of the density
        manifold._cache["atlas"] = result
    return result


class _Covering:
    def __init__(self, target: Target) -> None:
        self.target, self.manifold = target, target.manifold
        self.zero_set = self.manifold._unrestricted._zero_set
        self.scale, self.bounded = self.zero_set.survey.radius, self.zero_set.survey.bounded
        self.rng = np.random.default_rng(0)
        angles = np.linspace(0, 2 * math.pi, 2 if self.manifold.dim == 1 else 12, endpoint=False)
        self.directions = np.column_stack([np.cos(angles), np.sin(angles)])[:, : self.manifold.dim]
        self.highest = -np.inf

    def grow(self) -> bool:
        """Lay discs outwards from scattered points until each one's ring is covered."""
        candidates = seeds = self.manifold._random_points(_SEEDS, self.rng)
        self.discs = self._fit(candidates[:0])
        while len(candidates):
            fresh = self._fit(candidates)
            if (fresh.radius < _SMALLEST * self.scale).any() or len(self.discs) > _MAX_DISCS:
                return False
            covers = (
                scipy.spatial.distance.cdist(fresh.centre, fresh.centre)
                < _COVERED * fresh.radius[:, None]
            )
            needed = np.ones(len(fresh), bool)
            for index in range(len(fresh)):
                if needed[index]:
                    needed[index + 1 :] &= ~covers[index, index + 1 :]
            fresh = fresh[needed]
            self.discs = _Discs.join([self.discs, fresh])
            rings = self._lift(fresh, _RING * self.directions)
            candidates = rings[self._matters(rings)].reshape(-1, self.manifold._size)
            nearest = (
                scipy.spatial.distance.cdist(candidates, self.discs.centre) / self.discs.radius
            ).min(axis=1)
            candidates = candidates[nearest >= _COVERED]
        return self._are_on_graphs(np.vstack([seeds, self.discs.centre]))

    def _are_on_graphs(self, points: Array) -> bool:
        """Whether each point is on the graph of every disc that it is within reach of."""
        point, disc = np.nonzero(
            scipy.spatial.distance.cdist(points, self.discs.centre) < self.discs.radius
        )
        x, discs = points[point], self.discs[disc]
        heights = np.einsum("nra,na->nr", discs.normals, x - discs.centre)
        shadows = x - np.einsum("nr,nra->na", heights, discs.normals)
        again = self._onto_graph(shadows, discs.normals)
        return bool((np.linalg.norm(again - x, axis=1) < _SMALLEST * discs.radius).all())

    def _matters(self, rings: Array) -> Mask:
        """Which discs, given by their rings (c, r, D), may be near mass inside the region."""
        points = rings.reshape(-1, self.manifold._size)
        margins = self.manifold._margins(points).reshape(-1, *rings.shape[:2])
        result: Mask = (margins.max(axis=2) + 2 * np.ptp(margins, axis=2) > 0).all(axis=0)
        if self.bounded:
            return result
        values = self.target.log_density(points).reshape(rings.shape[:2])
        values = np.where((margins > 0).all(axis=0) & np.isfinite(values), values, np.nan)
        high, low = np.fmax.reduce(values, axis=1), np.fmin.reduce(values, axis=1)
        self.highest = np.fmax.reduce(high, initial=self.highest)
        # A peak may lie within a disc's reach, but a steep tail must not count as one.
        rise = np.minimum(high - low, 0.9 * (self.highest - high) + _NEGLIGIBLE / 2)
        result &= ~(high + rise < self.highest - _NEGLIGIBLE)
        return result

    def _fit(self, centres: Array) -> _Discs:
        """The widest discs over which the set, within the same distance, is one gentle graph."""
        reach = np.linalg.norm(centres - self.zero_set.survey.centre, axis=1)
        discs = _Discs(centres, np.maximum(self.scale, reach / 2), *self.zero_set.bases(centres))
        rows = np.arange(len(centres))
        while len(rows):
            rows = rows[~self._is_graph(discs[rows])]
            discs.radius[rows] *= 0.8
            rows = rows[discs.radius[rows] >= _SMALLEST * self.scale]
        return discs

    def _is_graph(self, discs: _Discs) -> Mask:
        size = self.manifold._size
        rims = self._lift(discs, np.vstack([self.directions, self.directions / 2]))
        normals = np.repeat(discs.normals, rims.shape[1], axis=0)
        tilt = self.zero_set.log_tilt(rims.reshape(-1, size), normals).reshape(rims.shape[:2])
        height = np.linalg.norm(rims - discs.centre[:, None], axis=2) / discs.radius[:, None]
        result: Mask = ((tilt > math.log(_MIN_TILT)) & (height < 1.5)).all(axis=1)
        # Another sheet within the ball would attract points that start off the plane.
        gentle = discs[result]
        offsets = np.concatenate([h * gentle.normals for h in (*_HEIGHTS, *-_HEIGHTS)], axis=1)
        starts = gentle.centre[:, None] + gentle.radius[:, None, None] * offsets
        found = self.zero_set.project(starts.reshape(-1, size)).reshape(starts.shape)
        distance = np.linalg.norm(found - gentle.centre[:, None], axis=2) / gentle.radius[:, None]
        height = np.linalg.norm((found - gentle.centre[:, None]) @ gentle.normals.mT, axis=2)
        other = (distance < 1.2) & (
            height > 0.6 * distance * gentle.radius[:, None] + 1e-6 * self.scale
        )
        result[result] = ~other.any(axis=1)
        return result

    def _lift(self, discs: _Discs, offsets: Array) -> Array:
        """The points (c, r, D) above offsets (r, dim) in each disc, in units of its radius."""
        flat = discs.centre[:, None] + discs.radius[:, None, None] * (offsets @ discs.tangents)
        normals = np.repeat(discs.normals, len(offsets), axis=0)
        points = self._onto_graph(flat.reshape(-1, flat.shape[2]), normals)
        return points.reshape(flat.shape)

    def _onto_graph(self, points: Array, normals: Array) -> Array:
        return self.zero_set.project(points, along=normals, max_steps=GRAPH_STEPS)

    def parametrisation(self) -> Parametrisation:
        discs, zero_set, dim = self.discs, self.zero_set, self.manifold.dim
        touching = (
            scipy.spatial.distance.cdist(discs.centre, discs.centre)
            < discs.radius[:, None] + discs.radius
        )
        neighbours = [np.flatnonzero(row) for row in touching]

        def place(t: Array, sheet: Index) -> tuple[Array, Array]:
            own = discs[sheet]
            offsets, log_volume = t, dim * np.log(own.radius)
            if dim == 2:
                offsets = t[:, :1] * sphere(1).place(t[:, 1:], sheet)[0]
                log_volume += np.log(t[:, 0])
            flat = own.centre + np.einsum("n,nd,nda->na", own.radius, offsets, own.tangents)
            points = self._onto_graph(flat, own.normals)
            share = np.empty(len(t))
            order = np.argsort(sheet, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(sheet[order])) + 1):
                near = neighbours[sheet[rows[0]]]
                squares = scipy.spatial.distance.cdist(
                    discs.centre[near], points[rows], "sqeuclidean"
                )
                bumps = np.maximum(1 - squares / discs.radius[near, None] ** 2, 0)
                bumps = np.square(np.square(bumps) * bumps)  # five derivatives at the edge
                share[rows] = bumps[near == sheet[rows[0]]][0] / (bumps.sum(axis=0) + 1e-300)
            log_volume += np.log(share) - zero_set.log_tilt(points, own.normals)
            return points, np.where(finite_rows(points), log_volume, np.nan)

        polar = (interval(0, 1, 1), interval(-math.pi, math.pi, 4))
        flat = Parametrisation(
            polar if dim == 2 else (interval(-1, 1, 4),), place, len(discs), False
        )
        return flat.weighted(self.manifold._log_volume)
