"""Tests of uniformity, and of equality between groups."""
