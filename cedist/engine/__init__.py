"""Dask graphs, progress and clusters."""
