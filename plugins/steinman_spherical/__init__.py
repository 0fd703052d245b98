"""The built-in families on the sphere. Each is a plugin, and uses steinman's public names only."""
