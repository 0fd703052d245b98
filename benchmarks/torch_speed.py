"""Times `log_prob` and its backward pass against PyTorch's own operations, in the same run.

    python benchmarks/torch_speed.py

Each of 1024 rows has its own parameters, in float32, on one thread. A time is the least of
several, and includes making the distribution.
"""

import time

import torch
from torch.distributions import Independent, Normal
from torch.nn.functional import normalize

from steinman.torch import Distribution, score_matching_loss

ROWS, REPEATS = 1024, 30


def milliseconds(function):
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        function().sum().backward()
        times.append(time.process_time() - start)
    return 1000 * min(times)


def main():
    torch.set_num_threads(1)
    torch.manual_seed(0)
    x, mu = normalize(torch.randn(2, ROWS, 64), dim=-1)
    kappa, scale = 100 * torch.rand(ROWS), 1 + torch.rand(ROWS, 64)
    F, A = 10 * torch.randn(ROWS, 3, 3), 10 * torch.randn(ROWS, 4, 4)
    A, q = A + A.mT, normalize(torch.randn(ROWS, 4), dim=-1)
    R = torch.linalg.matrix_exp(F.double() - F.double().mT).float()
    mu, kappa, scale, F, A = (each.clone().requires_grad_() for each in (mu, kappa, scale, F, A))

    def svd():
        U, S, Vt = torch.linalg.svd(F)
        return U.sum() + S.sum() + Vt.sum()

    def normal():
        return Independent(Normal(mu, scale), 1).log_prob(x)

    def vmf():
        return Distribution("vmf", mu=mu, kappa=kappa)

    cases = [
        ("vmf, d = 64", lambda: vmf().log_prob(x), normal),
        ("bingham on S³", lambda: Distribution("bingham", A=A).log_prob(q), svd),
        ("matrix-fisher", lambda: Distribution("matrix-fisher", F=F).log_prob(R), svd),
        ("watson", lambda: Distribution("watson", mu=mu, kappa=kappa).log_prob(x), normal),
        ("vmf, rsample", lambda: vmf().rsample(), normal),
        ("vmf, entropy", lambda: vmf().entropy(), normal),
        ("vmf, loss", lambda: score_matching_loss("vmf", x, mu=mu, kappa=kappa), normal),
    ]
    for validates in (True, False):
        torch.distributions.Distribution.set_default_validate_args(validates)
        print(f"validate_args={validates}")
        for name, ours, peer in cases if validates else cases[:3]:
            own, other = milliseconds(ours), milliseconds(peer)
            print(
                f"  {name:15} {own:6.2f} ms, {own / other:5.1f} times {peer.__name__} ({other:.2f})"
            )


if __name__ == "__main__":
    main()
