"""The paper's autoencoder, whose codes lie on a sphere."""

from __future__ import annotations

import copy
import math
from itertools import pairwise

import numpy as np
import torch
from scipy.linalg import helmert
from torch import nn

WIDTHS = (784, 256, 128)
MAX_EPOCHS = 1500
PATIENCE = 50
BATCH_SIZE = 64
LEARNING_RATE = 1e-3


class Autoencoder(nn.Module):
    """Encodes an image as `nodes` numbers, centred and scaled to unit length.

    Such codes fill only a sphere in the plane where they sum to zero, so they have no density in
    `nodes` dimensions. `encode` and `decode` use the `nodes − 1` coordinates of that plane.
    """

    def __init__(self, nodes: int) -> None:
        super().__init__()
        self.encoder = _perceptron(*WIDTHS, nodes)
        self.decoder = _perceptron(nodes, *reversed(WIDTHS)).append(nn.Sigmoid())
        self.plane = helmert(nodes)  # orthonormal rows, each summing to zero

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        return self.decoder(self._codes(images))

    @torch.no_grad()
    def encode(self, images: np.ndarray) -> np.ndarray:
        """Unit vectors (n, nodes − 1)."""
        return self._codes(torch.from_numpy(images)).numpy() @ self.plane.T

    @torch.no_grad()
    def decode(self, points: np.ndarray) -> np.ndarray:
        """Images (n, 784)."""
        return self.decoder(torch.from_numpy(points @ self.plane).float()).numpy()

    def _codes(self, images: torch.Tensor) -> torch.Tensor:
        raw = self.encoder(images)
        return nn.functional.normalize(raw - raw.mean(dim=1, keepdim=True))


def train(images: np.ndarray, validation: np.ndarray, nodes: int, seed: int) -> Autoencoder:
    """The network at the epoch where its L1 loss on the validation images was lowest."""
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)  # blank pixels give tiny gradients, which are slow on a CPU
    network = Autoencoder(nodes)
    optimizer = torch.optim.Adam(network.parameters(), LEARNING_RATE, fused=True)
    seen, unseen = torch.from_numpy(images), torch.from_numpy(validation)
    best, best_loss, best_epoch = network, math.inf, 0
    for epoch in range(MAX_EPOCHS):
        for batch in seen[torch.randperm(len(seen))].split(BATCH_SIZE):
            optimizer.zero_grad()
            nn.functional.l1_loss(network(batch), batch).backward()
            optimizer.step()
        with torch.no_grad():
            loss = nn.functional.l1_loss(network(unseen), unseen).item()
        if loss < best_loss:
            best, best_loss, best_epoch = copy.deepcopy(network), loss, epoch
        elif epoch - best_epoch >= PATIENCE:
            break
    return best


def _perceptron(*widths: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(widths):
        linear = nn.Linear(inputs, outputs)
        nn.init.xavier_uniform_(linear.weight)  # Glorot's initialisation
        nn.init.zeros_(linear.bias)
        layers += [linear, nn.ReLU()]
    return nn.Sequential(*layers[:-1])
