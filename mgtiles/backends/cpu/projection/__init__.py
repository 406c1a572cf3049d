"""The CPU kernels of the method `projection`."""
