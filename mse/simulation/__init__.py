"""The closed loop, its random streams, the grid on Dask and the result on disk."""
