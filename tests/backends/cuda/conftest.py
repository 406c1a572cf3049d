from tests.backends.cuda.gpus import cupy, gpu

__all__ = ["cupy", "gpu"]
