"""The dispatch at equal marginal cost, where nothing ties one period to the next."""
