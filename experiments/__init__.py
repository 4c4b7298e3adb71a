"""Scripts that are not installed: claims, benchmarks and batch jobs."""
