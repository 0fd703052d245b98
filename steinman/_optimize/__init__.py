"""Minimisation within a domain, from one start or many. It knows no method of estimation."""
