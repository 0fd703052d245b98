"""An estimator as Python source that needs NumPy alone."""
