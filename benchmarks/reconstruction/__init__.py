"""The figures of docs/reconstruction.md."""
