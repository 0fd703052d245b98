"""What the user asks for."""

from __future__ import annotations

import inspect
import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base import limits
from steinman._base.errors import InputError
from steinman._base.types import Array, Params
from steinman._data.sample import as_numbers
from steinman._families.family import Family

if TYPE_CHECKING:
    from steinman._geometry.manifold import Manifold
    from steinman._models.model import Model
    from steinman._networks.node import NetworkNode

# A matrix that was computed may be this far from symmetric, against its largest entry.
_ROUNDING = 1e-12


class Network(Family):
    """Nodes on one small manifold that are coupled in pairs, for `steinman.fit`.

    With t_j the m statistics of node j, and s_j those followed by its `own`,

        log p = Σ_j b_jᵀ s_j + Σ_{j<k} t_jᵀ Φ_jk t_k,

    and Φ_jk = 0 says that nodes j and k are independent given the rest. The parameters are "b"
    (d, m + own) and "Phi" (d·m, d·m), which is symmetric with zero blocks on its diagonal. The
    number of nodes d comes from the data, whose shape is (n, d·width) or `(n, d, *node.shape)`.

    Parameters
    ----------
    node : Manifold, geomstats manifold or function
        Where each node lies. A plugin passes a function that returns the manifold, so that sympy
        loads only when it is used.
    statistics : list of sympy expressions, optional
        By default the node's coordinates, with the cosine and the sine in place of an angle.
    own : list of sympy expressions
        Statistics that enter no pair.

    References
    ----------
    Klein, Orellana, Brincat, Miller and Kass (2020), for the network of angles, "torus-graph".

    Examples
    --------
    In a chain of four angles, each follows the one before it.

    >>> import numpy as np
    >>> import steinman
    >>> X = np.random.default_rng(0).vonmises(0, 2, (1000, 4)).cumsum(axis=1)
    >>> fit = steinman.fit(steinman.Network(steinman.Torus(1)), X % (2 * np.pi))
    >>> fit.edges(fdr=0.001)[["i", "j"]].tolist()
    [(0, 1), (1, 2), (2, 3)]
    """

    name = "network"
    methods = ("stein",)

    def __init__(self, node: Any, statistics: Any = None, *, own: Any = ()) -> None:
        self._given = node, statistics, own
        if not inspect.isroutine(node):
            _ = self._node  # a mistake shows at once

    def __repr__(self) -> str:
        node = self._node
        own = f", own={node.statistics[node.m :]}" if node.statistics[node.m :] else ""
        return f"Network({node.manifold!r}, {node.statistics[: node.m]}{own})"

    @cached_property
    def _node(self) -> NetworkNode:
        from steinman._networks.node import NetworkNode

        node, statistics, own = self._given
        return NetworkNode(node() if inspect.isroutine(node) else node, statistics, own)

    def manifold(self, d: int) -> Manifold:
        return self._node.power(self._node.count_in(d))

    def degrees_of_freedom(self, d: int) -> int:
        node, count = self._node, self._node.count_in(d)
        return count * len(node.statistics) + math.comb(count, 2) * node.m**2

    def model(self, d: int) -> Model:
        """The density term by term, for whatever needs more than the loss of score matching.

        Parameters
        ----------
        d : int
            The number of columns of the data.

        Returns
        -------
        Model
            A model with the parameters "b" and "Phi". A large network is refused.
        """
        count = self._node.count_in(d)
        limits.NETWORK_TERMS.check(
            self.degrees_of_freedom(d),
            f"This needs the network written out term by term. With {count:,} nodes it has",
        )
        return self._node.written_out(count)

    def check_params(self, params: Params) -> Params:
        if set(params) != {"b", "Phi"}:
            given = ", ".join(map(str, params)) or "none"
            raise InputError(
                f"The parameters of a network are b and Phi, but it was given {given}."
            )
        b, Phi = (as_numbers(params[name], name).astype(float) for name in ("b", "Phi"))
        m, width = self._node.m, len(self._node.statistics)
        if b.ndim == 1 == width:
            b = b[:, None]
        if b.shape[1:] != (width,) or Phi.shape != (len(b) * m,) * 2:
            raise InputError(
                f"For d nodes, b has shape (d, {width}) and Phi ({m}d, {m}d), "
                f"not {b.shape} and {Phi.shape}."
            )
        if not (np.isfinite(b).all() and np.isfinite(Phi).all()):
            raise InputError("b and Phi must hold no NaN or infinity.")
        is_symmetric = (np.abs(Phi - Phi.T) <= _ROUNDING * np.abs(Phi).max(initial=0)).all()
        if not is_symmetric or Phi.reshape(len(b), m, len(b), m).diagonal(0, 0, 2).any():
            raise InputError(f"Phi must be symmetric, with zero {m}×{m} blocks on its diagonal.")
        return {"b": b, "Phi": (Phi + Phi.T) / 2}

    def sample(self, params: Params, size: int, rng: np.random.Generator) -> Array | None:
        from steinman._networks.sampling import gibbs_draws

        return gibbs_draws(self._node, params["b"], params["Phi"], size, rng)
