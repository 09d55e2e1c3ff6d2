"""The Zarr layout: checked chunks, a manifest written last, and the survey tables."""
