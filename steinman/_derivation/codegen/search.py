"""The source of the search that a generated function uses where there is no closed form."""

DERIVATIVE = """\
def derivative(function, theta):
    steps = np.diag(1e-5 * (0.1 + np.abs(theta)))
    columns = [(function(theta + h) - function(theta - h)) / (2 * h.sum()) for h in steps]
    return np.transpose(columns)
"""

CONSTRAINED = """\
def onto_constraints(theta):
    for _ in range(30):
        if not 1e-13 < np.abs(constraints(theta)).max() < np.inf:
            break
        theta = theta - np.linalg.pinv(derivative(constraints, theta), 1e-8) @ constraints(theta)
    return theta

def along_constraints(vector, theta):
    normals = derivative(constraints, theta)
    return vector - np.linalg.pinv(normals, 1e-8) @ (normals @ vector)
"""

_MINIMISE = '''\
def minimise(objective, gradient, theta):
    """BFGS within the domain. Returns None unless it converges."""
    slope, value = {slope}, objective(theta)
    metric = np.eye(len(theta)) / (1 + np.linalg.norm(slope))
    for _ in range(100 + 10 * len(theta)):
        if not 1e-9 * abs(value) < np.abs(slope).max() < 1e15:
            break
        step = -metric @ slope
        step *= min(1, (1 + np.linalg.norm(theta)) / 4 / np.linalg.norm(step))
        for length in 0.3 ** np.arange(15):
            trial = {trial}
            if is_inside(trial) and objective(trial) <= value + 1e-13 * abs(value):
                break
        else:
            break
        step, change = trial - theta, {new_slope} - slope
        theta, slope, value = trial, slope + change, objective(trial)
        if np.abs(step).max() < 1e-9 * np.abs(theta).max():
            break
        if step @ change > 0:
            turn = np.eye(len(theta)) - np.outer(step, change) / (step @ change)
            metric = turn @ metric @ turn.T + np.outer(step, step) / (step @ change)
        else:
            metric *= 2
    return theta if np.abs(slope).max() < 1e-6 * (1 + abs(value)) else None
'''

_STARTS = """\
def promise(theta):
    # A loss that owes its depth to a few rows is not to be trusted.
    return np.mean(row_losses(theta)) + 3 * np.std(row_losses(theta)) / len(X) ** 0.5

def search(objective, gradient, draws):
    starts = [theta for theta in {admitted} if is_inside(theta)]
    minima = []
    for theta in sorted(starts, key=promise)[:16]:
        if len(minima) < 4 and (found := minimise(objective, gradient, theta)) is not None:
            minima.append(found)
    return min(minima, key=promise, default=None)

rng = np.random.default_rng(0)
draws = [draw(rng, 10 * 0.98**k) for k in range(300)] if start is None else [start]
with np.errstate(all="ignore"):
    theta = search(loss, loss_gradient, draws)
"""

REFINEMENT = """\
    # The estimate is the least-squares solution that lies next to that of score matching.
    theta = search(
        lambda theta: equations(theta) @ equations(theta) / 2,
        lambda theta: equations(theta) @ derivative(equations, theta),
        draws if theta is None else [theta],
    )
"""

VERDICT = """\
if theta is None:
    raise ValueError("The search did not converge; pass a start near the estimate.")
"""


def minimiser(is_constrained: bool) -> str:
    slope = "along_constraints(gradient({0}), {0})" if is_constrained else "gradient({0})"
    onto = "onto_constraints({})" if is_constrained else "{}"
    descent = _MINIMISE.format(
        slope=slope.format("theta"),
        new_slope=slope.format("trial"),
        trial=onto.format("theta + length * step"),
    )
    admitted = "map(onto_constraints, {})" if is_constrained else "{}"
    return descent + "\n" + _STARTS.format(admitted=admitted.format("np.array(draws, dtype=float)"))
