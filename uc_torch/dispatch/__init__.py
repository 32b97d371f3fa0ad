"""The cheapest outputs for given commitments, their prices, and the batched check."""
