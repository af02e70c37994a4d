"""Checks for the author of a component to call from their own tests.

Each takes one object, tries it on simulated data, and raises `AssertionError` with the promise that
it broke. Passing shows that kbias can use the component, not that its statistics are right.
"""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import polars as pl

import kbias
from kbias.numerics.arrays import Floats
from kbias.testing.contract import as_array, check_class, require
from kbias.testing.probe import Probe

__all__ = ["check_g_class", "check_kernel", "check_learner", "check_test", "check_tolerance"]


def check_kernel(kernel: kbias.AbstractKernel) -> None:
    """A kernel is symmetric, bounded and positive semi-definite, and looks at each pair alone."""
    check_class(kernel, "kernel")
    rng = np.random.default_rng(0)
    for columns in (1, 3, 20):
        rows = _unit_rows(rng, columns)
        gram = as_array(kernel(rows, rows), (len(rows),) * 2, "the kernel's matrix")
        slack = 1e-6 * np.abs(gram).max()
        require(slack > 0, "the kernel is zero everywhere")
        require(np.abs(gram - gram.T).max() <= slack, "the kernel is not symmetric")
        smallest = np.linalg.eigvalsh(gram)[0]
        require(
            smallest >= -slack * len(rows),
            f"the kernel is not positive semi-definite: it has the eigenvalue {smallest:.3g}",
        )
        require(slack < 1e6, "the kernel is not bounded: it passes 1e12 on the unit cube")
        block = as_array(kernel(rows[:7], rows[-1:]), (7, 1), "the matrix of 7 rows against 1")
        require(
            np.abs(block - gram[:7, -1:]).max() <= slack,
            "the kernel of two rows depends on the other rows that come with them",
        )


def check_g_class(g_class: "kbias.AbstractGClass") -> None:
    """A G-class stays in [0, 1] whatever its weights, compiles, and has gradients."""
    import equinox as eqx
    import jax

    check_class(g_class, "g-class")
    rng = np.random.default_rng(0)
    evaluate = eqx.filter_jit(lambda g, rows: jax.vmap(g)(rows))
    differentiate = eqx.filter_jit(eqx.filter_grad(lambda g, rows: jax.vmap(g)(rows).sum()))
    for columns in (1, 5):
        rows = _unit_rows(rng, columns).astype(np.float32)
        g = g_class.build(columns, jax.random.key(0))
        require(isinstance(g, eqx.Module), "build does not return an Equinox module")
        try:
            evaluate(g, rows)
        except Exception as error:
            raise AssertionError(f"g does not compile: {error}") from error
        weights, rest = eqx.partition(g, eqx.is_inexact_array)
        leaves, layout = jax.tree.flatten(weights)
        for spread in (0, 1, 1, 10, 10):
            moved = [np.float32(w + rng.normal(0, spread, w.shape)) for w in leaves]
            member = eqx.combine(jax.tree.unflatten(layout, map(jax.device_put, moved)), rest)
            values = as_array(evaluate(member, rows), (len(rows),), "g, over the rows,")
            require(values.min() >= 0 and values.max() <= 1, "g leaves [0, 1]")
        gradients = [np.asarray(leaf) for leaf in jax.tree.leaves(differentiate(g, rows))]
        require(all(np.isfinite(leaf).all() for leaf in gradients), "g has NaN gradients")
        require(any(leaf.any() for leaf in gradients), "g has no gradients to follow")
        again = g_class.build(columns, jax.random.key(0))
        require(eqx.tree_equal(g, again), "build is not repeatable for one key")
        for name, part in g_class.describe(g, [f"x{j}" for j in range(columns)]).items():
            as_array(part, (len(part),), f"the part '{name}'")


def check_learner(learner: kbias.AbstractLearner) -> None:
    """A learner is repeatable, also in threads, and beats the mean on an easy problem."""
    check_class(learner, "learner")
    rng = np.random.default_rng(0)
    features = rng.normal(size=(600, 3)).astype(np.float32)
    signal = features[:, 0] + rng.normal(0, 0.3, 600)
    for binary, target in ((False, signal / signal.std()), (True, 1.0 * (signal > 0))):

        def predict(rows: int, binary: bool = binary, target: Floats = target) -> Floats:
            model = learner.fit(features[:rows].copy(), target[:rows].copy(), binary=binary, seed=1)
            return as_array(model(features[400:]), (200,), "the prediction")

        first = predict(400)
        with ThreadPoolExecutor(2) as pool:
            _, second = pool.map(predict, (20, 400))
        require(np.array_equal(first, second), "the learner is not repeatable for one seed")
        if binary:
            require(first.min() >= 0 and first.max() <= 1, "a probability leaves [0, 1]")
        error = np.mean((first - target[400:]) ** 2)
        require(error < 0.9 * target[400:].var(), "the learner does no better than the mean")
    # Half the rows are 1, but they hold nine tenths of the weight.
    target = np.arange(600) % 2.0
    model = learner.fit_weighted(features, target, 0.2 + 1.6 * target, binary=True, seed=1)
    mean = as_array(model(rng.normal(size=(200, 3)).astype(np.float32)), (200,), "the prediction")
    require(mean.mean() > 0.7, "fit_weighted does not follow the weights")


def check_tolerance(tolerance: kbias.AbstractTolerance, **settings: Any) -> None:
    """A tolerance's bounds contain the estimate, and widen with the strength.

    Each pseudo-outcome must follow its bound. One that serves on ratios is also tried arm by arm.
    It is tried on the columns of `kbias example`, with a continuous and then a binary outcome.
    For a tolerance that needs other columns, pass data with the keywords of `kbias.run`.
    """
    from kbias.analysis import analyse
    from kbias.settings.checks import make_settings
    from kbias.simulation.example import example_frames, example_keywords

    check_class(tolerance, "tolerance")
    require(dataclasses.is_dataclass(tolerance), "the tolerance is not a dataclass")
    cases = [settings]
    if not settings:
        example = example_keywords()
        frames = dict(zip(("rct", "obs"), example_frames(n_rct=500, n_obs=1500), strict=True))
        above = (pl.col(example["outcome"]) > 5).cast(pl.Int8)
        binary = {study: frame.with_columns(above) for study, frame in frames.items()}
        cases = [example | frames, example | binary]
    for case in cases:
        probe = Probe(tolerance=tolerance)
        analyse(make_settings(**{"learner": "linear", **case, "tolerance": probe, "test": "ate"}))
        if probe.failures:
            raise probe.failures[0]


def check_test(test: kbias.AbstractTest) -> None:
    """A test is repeatable, rejects a gross bias, and accepts it under a wide enough tolerance."""
    check_class(test, "test")
    rng = np.random.default_rng(0)
    row = np.arange(1200)
    in_trial = row < 400
    gap = rng.normal(size=len(row)) - 3.0 * in_trial
    scores = kbias.Scores(
        by=pl.DataFrame({"x": rng.random(len(row))}),
        in_trial=in_trial,
        treated=row % 2 == 0,
        cluster=None,
        at=lambda delta: (gap + delta * in_trial, gap - delta * in_trial),
        null_strength=0.0,
        step=1.0,
        max_strength=np.inf,
    )
    context = kbias.Context(
        alpha=0.05, seed=0, kernel=kbias.Laplacian(), g_class=lambda: kbias.MLP()
    )
    first, second = (
        [prepared.evaluate(strength) for strength in (0.0, 6.0)]
        for prepared in (test.prepare(scores, context), test.prepare(scores, context))
    )
    require(all(0 <= found.p_value <= 1 for found in first), "a p-value is not in [0, 1]")
    require(first == second, "the test is not repeatable for one seed")
    require(first[0].p_value <= 0.05, "the test misses a bias of 3 standard deviations")
    require(first[1].p_value > 0.05, "the test rejects a bias that is well within the tolerance")


def _unit_rows(rng: np.random.Generator, columns: int) -> Floats:
    """Rows as kbias encodes them: numbers in [0, 1], indicators, both corners, and repeats."""
    rows = rng.random((80, columns))
    rows[40:] = rows[40:].round()
    rows[-2:] = [[0.0], [1.0]]
    return rows
