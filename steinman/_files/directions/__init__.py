"""From columns to points."""
