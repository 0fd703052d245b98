"""The rows of a fit, wherever they lie: in an array, a sparse matrix or a Dask collection."""
