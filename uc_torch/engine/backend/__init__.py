"""Where and how the work runs: devices, their memory, and kernels or torch definitions."""
