"""How kernels are compiled, and vector lanes for them. Private."""
