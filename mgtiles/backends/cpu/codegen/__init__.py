"""The code generator that the CPU kernels are written with."""
