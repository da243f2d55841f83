"""The Zarr store: its layout, locking, durable writes and extension."""
