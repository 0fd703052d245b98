"""Where are the world's great cities? Fit the 50 that geomstats ships."""

from geomstats.datasets.utils import load_cities

import steinman

cities, _ = load_cities()  # unit vectors, one city a row
fit = steinman.fit("vmf", cities)
print(fit.summary())
print(f"\nGoodness of fit: p = {fit.gof(random_state=0).pvalue:.3f}")
