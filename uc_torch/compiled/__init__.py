"""A problem as tensors, and small batched functions on them."""
