"""One file's run, batches of them, and their reports."""
