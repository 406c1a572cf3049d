"""How far to rely on the measured noise, and on the filter rather than the solver."""

from __future__ import annotations

import numpy as np

from mgtiles.backends.refine import Reals

# Correlated noise is measured where the image is flattest. Elsewhere it is stronger, most of all
# at the frequencies that a camera's processing removes from flat areas.
CORRELATED_EXCESS, CORRELATED_FLATTENING = 2.5, 0.4
CORRELATED_SHARE = 0.7
LEAST_SHARE = 0.5
SMOOTH_EXPONENT = 0.15


def temper(spectrum: Reals, uneven: bool = True) -> tuple[Reals, float]:
    """The spectrum to filter with, and the share of the filter's change to apply.

    `spectrum` is in the solver's units. White noise with a variance of 1 is left as it is, and so
    is correlated noise that is not `uneven`.
    """
    flatness = np.exp(np.log(spectrum).mean()) / spectrum.mean()
    correlated = float(np.clip(2 * (1 - flatness), 0, 1))
    excess = CORRELATED_EXCESS * (spectrum.max() / spectrum) ** CORRELATED_FLATTENING
    # noise="auto" has the solver smooth harder than the noise asks only where the image is smooth.
    # The solver is at its best there, and what the filter can add is faint.
    variance = float(np.clip(spectrum.mean(), LEAST_SHARE**2, 1))
    factor = excess ** (correlated * uneven) * variance ** (SMOOTH_EXPONENT * (1 - correlated))
    share = CORRELATED_SHARE if uneven else 1.0
    return spectrum * factor, correlated * share + (1 - correlated) * variance**0.5
