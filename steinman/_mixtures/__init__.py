"""Mixtures of any family: their starts, their EM steps, and the fits that come of them."""
