"""The kernels on an NVIDIA GPU, through NVIDIA's `cuda-bindings`."""
