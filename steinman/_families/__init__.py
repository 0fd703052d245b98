"""The contract of plugins, their hooks, and the registry."""
