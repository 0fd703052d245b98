"""The experiments of Fischer, Gaunt and Swan, "Stein's Method of Moments on the Sphere"."""
