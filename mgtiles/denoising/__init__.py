"""Denoising an image tile by tile: its plan, its tasks and its rounds."""
