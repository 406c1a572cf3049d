"""The paper's denoising experiments, which fill docs/internals/paper.md."""
