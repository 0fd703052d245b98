"""Maximum likelihood for any model, with the normaliser as a sum over reweighted points."""
