"""The multistart BFGS that a generated function holds where there is no closed form.

Generated code may need NumPy alone, so it cannot call the engine's optimiser. `assembly.search`
copies the body of `template`, whose arguments are what the generated function has defined by then.
"""

# Long lines are broken once they stand in the generated function.
# ruff: noqa: E501
# fmt: off

import numpy as np


def template(X, start, row_losses, loss, loss_gradient, equations, constraints, is_inside, draw):
    def derivative(function, theta):
        steps = np.diag(1e-5 * (0.1 + np.abs(theta)))
        columns = [(function(theta + h) - function(theta - h)) / (2 * h.sum()) for h in steps]
        return np.transpose(columns)

    # if is_constrained
    def onto_constraints(theta):
        for _ in range(30):
            if not 1e-13 < np.abs(constraints(theta)).max() < np.inf:
                break
            theta = theta - np.linalg.pinv(derivative(constraints, theta), 1e-8) @ constraints(theta)
        return theta

    def along_constraints(vector, theta):
        normals = derivative(constraints, theta)
        return vector - np.linalg.pinv(normals, 1e-8) @ (normals @ vector)

    # end
    def minimise(objective, gradient, theta):
        """BFGS within the domain. Returns None unless it converges."""
        slope, value = along_constraints(gradient(theta), theta), objective(theta)
        metric = np.eye(len(theta)) / (1 + np.linalg.norm(slope))
        for _ in range(100 + 10 * len(theta)):
            if not 1e-9 * abs(value) < np.abs(slope).max() < 1e15:
                break
            step = -metric @ slope
            step *= min(1, (1 + np.linalg.norm(theta)) / 4 / np.linalg.norm(step))
            for length in 0.3 ** np.arange(15):
                trial = onto_constraints(theta + length * step)
                if is_inside(trial) and objective(trial) <= value + 1e-13 * abs(value):
                    break
            else:
                break
            step, change = trial - theta, along_constraints(gradient(trial), trial) - slope
            theta, slope, value = trial, slope + change, objective(trial)
            if np.abs(step).max() < 1e-9 * np.abs(theta).max():
                break
            if step @ change > 0:
                turn = np.eye(len(theta)) - np.outer(step, change) / (step @ change)
                metric = turn @ metric @ turn.T + np.outer(step, step) / (step @ change)
            else:
                metric *= 2
        return theta if np.abs(slope).max() < 1e-6 * (1 + abs(value)) else None

    def promise(theta):
        # A loss that owes its depth to a few rows is not to be trusted.
        return np.mean(row_losses(theta)) + 3 * np.std(row_losses(theta)) / len(X) ** 0.5

    def search(objective, gradient, draws):
        starts = [theta for theta in map(onto_constraints, np.array(draws, dtype=float)) if is_inside(theta)]
        minima = []
        for theta in sorted(starts, key=promise)[:16]:
            if len(minima) < 4 and (found := minimise(objective, gradient, theta)) is not None:
                minima.append(found)
        return min(minima, key=promise, default=None)

    rng = np.random.default_rng(0)
    draws = [draw(rng, 10 * 0.98**k) for k in range(300)] if start is None else [start]
    with np.errstate(all="ignore"):
        theta = search(loss, loss_gradient, draws)
        # if has_tests
        # The estimate is the least-squares solution that lies next to that of score matching.
        theta = search(
            lambda theta: equations(theta) @ equations(theta) / 2,
            lambda theta: equations(theta) @ derivative(equations, theta),
            draws if theta is None else [theta],
        )
        # end
    if theta is None:
        raise ValueError("The search did not converge; pass a start near the estimate.")
    return theta
