"""How are the world's great cities spread over the globe? Fit the 50 that geomstats ships."""

from geomstats.datasets.utils import load_cities

import steinman

cities, _ = load_cities()  # unit vectors, one city a row
cities = cities * [-1, -1, 1]  # geomstats counts longitude from the date line
fit = steinman.fit("fisher-bingham", cities, method="mle")
print(fit.summary())
