"""PyPSA networks, as `network.optimize()` of PyPSA 1.4 reads them."""
