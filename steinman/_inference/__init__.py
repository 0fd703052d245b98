"""From an estimate to densities, error bars and tests."""
