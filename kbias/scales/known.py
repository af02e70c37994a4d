"""The scales that `--scale` can name."""

from kbias.scales.base import MeanScale, Scale
from kbias.scales.difference import Difference
from kbias.scales.ratio import Ratio

MEAN_SCALES: dict[str, MeanScale] = {scale.name: scale for scale in (Difference(), Ratio())}
SCALES: dict[str, Scale] = {
    **MEAN_SCALES,
    # These are no quotients of means, so they are compared through the trial's forest.
    **{name: Scale(name, logarithmic=True) for name in ("odds-ratio", "hazard-ratio")},
}
DEFAULT = Difference.name
