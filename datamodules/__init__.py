"""LightningDataModules: splits, buckets and batches."""
