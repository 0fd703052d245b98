"""What families of every shape share: moments, normalisers, samplers and checks."""
