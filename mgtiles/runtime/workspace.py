from mgtiles.runtime.scratch import Scratch as Workspace

__all__ = ["Workspace"]
