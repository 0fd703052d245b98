"""Minimisation within a model's domain, from one start or many. It knows no method of estimation."""
