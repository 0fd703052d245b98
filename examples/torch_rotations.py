"""A network that predicts a rotation with its uncertainty, as a matrix Fisher distribution.

It sees four landmarks of a rotated body, with noise whose level it is told. Its regions of highest
density are then checked on new data. It needs `pip install 'steinman[torch]'`.
"""

import torch
from torch import nn

from steinman.torch import Distribution

torch.manual_seed(0)
STEPS, TESTS, DRAWS = 300, 1000, 100
LANDMARKS = torch.tensor([[1.0, 0, 0, 0.5], [0, 0.6, 0, 0.5], [0, 0, 0.3, 0.5]])


def observe(count):
    """Uniform rotations, their landmarks with noise, and the noise's standard deviation."""
    rotations = Distribution("matrix-fisher", F=torch.zeros(3, 3)).sample((count,))
    noise = 0.1 + 0.4 * torch.rand(count, 1)
    seen = (rotations @ LANDMARKS).flatten(1) + noise * torch.randn(count, 12)
    return rotations, seen, noise


shape = nn.Linear(12, 9)
log_scale = nn.Sequential(nn.Linear(1, 16), nn.Tanh(), nn.Linear(16, 1))


def predict(seen, noise):
    F = shape(seen) * log_scale(noise.log()).exp()
    return Distribution("matrix-fisher", F=F.reshape(-1, 3, 3))


optimiser = torch.optim.Adam([*shape.parameters(), *log_scale.parameters()], lr=0.03)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)
for rotations, seen, noise in zip(
    *(each.chunk(STEPS) for each in observe(64 * STEPS)), strict=True
):
    optimiser.zero_grad()
    (-predict(seen, noise).log_prob(rotations).mean()).backward()
    optimiser.step()
    schedule.step()

with torch.no_grad():
    rotations, seen, noise = observe(TESTS)
    q = predict(seen, noise)
    # The probability of the smallest region of highest density that holds the true rotation.
    needed = (q.log_prob(q.sample((DRAWS,))) > q.log_prob(rotations)).float().mean(0)

coverage = {level: (needed < level).float().mean().item() for level in (0.5, 0.8, 0.95)}
for level, share in coverage.items():
    print(f"The {level:.0%} regions hold {share:.1%} of {TESTS} true rotations.")
