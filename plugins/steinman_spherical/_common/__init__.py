"""What families of every shape share: moments, normalisers, samplers, checks and warnings."""
