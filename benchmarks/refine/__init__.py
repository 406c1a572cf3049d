"""The refining filter: its quality and speed beside its peers, and the fit of its constants."""
