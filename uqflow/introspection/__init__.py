"""All that looks inside a user's code: fingerprints, pickling, the files that it reads, and its shared state."""
