"""The plain float64 checker, which shares nothing with the solvers."""
