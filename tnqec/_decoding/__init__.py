"""The public way to run an engine: options, batches, threads and results."""
