"""Networks: many nodes on one small manifold, coupled in pairs."""
