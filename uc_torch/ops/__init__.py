"""Pure batched tensor functions. Leading axes are free unless a docstring says otherwise."""
