"""The options. Each one's default, check and help stand together, here and nowhere else.

The command's flags, the signatures, the docstrings and docs/api.md are made from them.
"""

from mgtiles.settings.declaration import OptionGroup
from mgtiles.settings.operations import (
    CURVATURES,
    FORMAT_1_MEANINGS,
    PRESETS,
    ReconstructionSettings,
    Settings,
)
from mgtiles.settings.parsing import parse_options
from mgtiles.settings.running import DEVICES, Execution, Part, Reading, Storage

__all__ = [
    "CURVATURES",
    "DEVICES",
    "FORMAT_1_MEANINGS",
    "PRESETS",
    "Execution",
    "OptionGroup",
    "Part",
    "Reading",
    "ReconstructionSettings",
    "Settings",
    "Storage",
    "parse_options",
]
