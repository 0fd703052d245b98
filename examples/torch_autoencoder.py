"""A variational autoencoder with a von Mises-Fisher code, on scikit-learn's handwritten digits.

It needs `pip install 'steinman[torch,sklearn]'`.
"""

import torch
from sklearn.datasets import load_digits
from torch import nn
from torch.distributions import Binomial, kl_divergence
from torch.nn.functional import normalize, softplus

from steinman.torch import Distribution

torch.manual_seed(0)
D, STEPS = 6, 150  # the code lies on S⁵

digits = load_digits()
# A pixel counts the black ones in a square of 16.
images, labels = torch.tensor(digits.data).float(), torch.tensor(digits.target)
train, test = images[:1400], images[1400:]

encoder = nn.Sequential(nn.Linear(64, 128), nn.ReLU(), nn.Linear(128, D + 1))
decoder = nn.Sequential(nn.Linear(D, 128), nn.ReLU(), nn.Linear(128, 64))
uniform = Distribution("vmf", mu=torch.eye(D)[0], kappa=0.0)


def encode(batch):
    output = encoder(batch / 16)
    mu, kappa = normalize(output[:, :D], dim=-1), 100 * softplus(output[:, D])
    return Distribution("vmf", mu=mu, kappa=kappa)


def elbo(batch):
    code = encode(batch)
    reconstruction = Binomial(16, logits=decoder(code.rsample())).log_prob(batch).sum(-1)
    return (reconstruction - kl_divergence(code, uniform)).mean()


optimiser = torch.optim.Adam([*encoder.parameters(), *decoder.parameters()], lr=0.01)
for _ in range(STEPS):
    optimiser.zero_grad()
    (-elbo(train[torch.randint(len(train), (32,))])).backward()
    optimiser.step()

with torch.no_grad():
    bound = elbo(test).item()
    baseline = Binomial(16, probs=train.mean(0) / 16).log_prob(test).sum(-1).mean().item()
    nearest = (encode(test).mu @ encode(train).mu.T).argmax(1)
    accuracy = (labels[nearest] == labels[1400:]).float().mean().item()

print(f"Held-out log-likelihood: at least {bound:.1f}; {baseline:.1f} with independent pixels.")
print(f"The nearest code is that of the same digit for {accuracy:.0%} of held-out images.")
