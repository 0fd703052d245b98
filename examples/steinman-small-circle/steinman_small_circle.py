"""The small-circle family: p(x) ∝ exp(−τ (μᵀx − ν)²), a band about the circle μᵀx = ν."""

import steinman


class SmallCircle(steinman.Family):
    name = "small-circle"

    def model(self, d: int) -> "steinman.Model":
        import sympy as sp  # here, so that fits of other families do not wait for it

        sphere = steinman.Sphere(d - 1)
        mu = sp.MatrixSymbol("mu", d, 1)
        nu = sp.Symbol("nu", real=True)
        tau = sp.Symbol("tau", positive=True)
        log_density = -tau * (steinman.dot(mu, sphere.coords) - nu) ** 2
        return steinman.Model(sphere, log_density, [mu, nu, tau], domains={mu: sphere})


@steinman.hookimpl
def steinman_families() -> list[steinman.Family]:
    return [SmallCircle()]
