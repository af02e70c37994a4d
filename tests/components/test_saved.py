"""Components that each release pickled, with its own code."""

import pickle
from dataclasses import asdict
from pathlib import Path

import pytest

import kbias

FIRST = [
    kbias.Constant(2.0), kbias.MSM(1.5), kbias.Column(delta=0.5, width="age"),
    kbias.Laplacian(2.0), kbias.Gaussian(0.3), kbias.Polynomial(3),
    kbias.MLP(widths=(8, 4)), kbias.LinearG(0.1), kbias.ConstantG(),
    kbias.LightGBM(trees=50), kbias.Forest(trees=20), kbias.Linear(),
    kbias.KernelTest(rank=32), kbias.Scan(depth=2), kbias.AverageTest(),
]  # fmt: skip
SECOND = [*FIRST, kbias.Broad(3.0), kbias.Holdout(1.0), kbias.Trend(2.0)]


@pytest.mark.parametrize(("release", "expected"), [("0.1.0", FIRST), ("0.2.0", SECOND)])
def test_every_built_in_component_of_a_release_loads_with_its_options(release, expected):
    path = Path(__file__).parent / "saved" / f"components-{release}.pickle"
    loaded = pickle.loads(path.read_bytes())
    assert [(type(c), asdict(c)) for c in loaded] == [(type(c), asdict(c)) for c in expected]
