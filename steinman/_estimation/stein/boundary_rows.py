"""Rows that lie on the boundary, where the equations count by their limits from inside."""

from __future__ import annotations

import numpy as np

from steinman._models.compiled import CompiledModel
from steinman._operator.block_geometry import BlockGeometry
from steinman._symbolic.rows import RowFunctions

# A row on the boundary is evaluated these shares of the way to a point inside. The second is near
# enough to give the limit, under a weight with a small cap too, and far enough to survive rounding.
INSIDE, _NEARER = 1e-10, 1e-12


def with_limits(model: CompiledModel, rows: RowFunctions, block: BlockGeometry) -> BlockGeometry:
    """The block, moved just inside the boundary if that is how its 0·∞ get their values."""
    theta = model.parameters.draw(np.random.default_rng(0))
    is_weighted = not model.calculus.diffusion.geometry._has_unweighted_boundary
    if is_weighted and np.isfinite(rows.values(block, theta)).all():
        return block
    near, nearer = (block.moved_inside(share) for share in (INSIDE, _NEARER))
    here, there = (np.abs(rows.values(each, theta)) for each in (near, nearer))
    has_limits = not (there > 1.1 * here + INSIDE**0.5).any()
    return nearer if has_limits else block
