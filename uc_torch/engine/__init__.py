"""`solve`: devices, chunks, compilation, stopping, progress and results."""
