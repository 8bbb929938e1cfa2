"""Splined swaptions on fewer features: the components of each currency's splines that the book's options need.

A sample of paths would miss the outer splines, so their moments are taken by quadrature.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxva.regress.basis import REACH, splines
from jaxva.value.components import Moments, components, packed
from jaxva.value.european.splined import SPLINES, Splined

_SPREAD = 1.2  # deviations. Discounting and the exchange rate shift the factor's density, and this one is wider


def projected_splines(
    valuer: Splined, spot: Float[np.ndarray, "date currency"], bound: Float[np.ndarray, "date row"]
) -> Splined:
    """The same values but for an error within `bound`, in each row and currency. `spot` is its root mean square."""
    z = np.linspace(-REACH, REACH, 20 * SPLINES)
    density = np.exp(-((z / _SPREAD) ** 2) / 2)
    values = np.asarray(splines(z, SPLINES))  # pyright: ignore[reportArgumentType]
    second = values * density @ values.T / density.sum()
    weights, bound = np.asarray(valuer.weights), bound[:, np.asarray(valuer.layout.row)]
    second = np.broadcast_to(second, (len(weights), *second.shape))
    moments = Moments(np.zeros(second.shape[:2]), second, second)
    found = [
        components(own, bound / scale[:, None], moments)
        for own, scale in zip(np.split(weights, spot.shape[1], axis=2), spot.T, strict=True)
    ]
    kept = max(own.projection.shape[1] for own in found)
    basis = np.stack(
        [np.pad(own.projection, ((0, 0), (0, kept - own.projection.shape[1]), (0, 0))) for own in found], 1
    )
    starts = kept * np.arange(len(found))
    fewer, packing = packed(weights, [own.lifting for own in found], [own.count for own in found], starts)
    return replace(valuer, weights=fewer, basis=basis.astype(weights.dtype), packing=packing)
