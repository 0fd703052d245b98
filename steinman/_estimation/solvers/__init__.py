"""Solutions of estimating equations, and the reasons why there may be none."""
