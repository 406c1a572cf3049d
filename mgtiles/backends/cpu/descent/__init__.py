"""The CPU kernels of the method `descent`."""
