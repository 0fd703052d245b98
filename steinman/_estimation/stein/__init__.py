"""Stein's method of moments: the estimate solves E[A f(X)] = 0, and needs no normaliser."""

from steinman._estimation.stein.method import Stein, TwoStep

METHODS = (Stein(), TwoStep())
