"""Maximum likelihood for any model, with the normaliser from quadrature or Monte Carlo."""

from steinman._estimation.likelihood.method import MaximumLikelihood

METHODS = (MaximumLikelihood(),)
