"""The paper's claims, each with the rule that judges it from the runs."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from experiments import ALPHA, BY_ORDER, CONVERGENCE_DELTA, RELEVANT
from findings import Findings

from kbias.simulation.hillstrom import LARGEST_BIAS
from kbias.simulation.rates import Rate

Judgement = tuple[bool, str]
THRESHOLD = NormalDist().inv_cdf(1 - ALPHA / 2)
NETWORKS = ("small", "large")


def _rare(rate: Rate) -> Judgement:
    return not rate.exceeds(ALPHA), f"{rate.count} of {rate.runs} runs"


def _bound_is_valid(found: Findings) -> Judgement:
    bounds = np.concatenate([found.by_share(), found.by_trial_size()[:-1]])
    holds, text = _rare(Rate.of(bounds.ravel() > LARGEST_BIAS))
    return holds, f"above 60 in {text}, at most {bounds.max():.1f}"


def _small_subgroup(found: Findings) -> Judgement:
    bounds = found.by_share()[found.design.shares.index(12)]
    return bounds.mean() >= 45, f"{bounds.mean():.1f} over {len(bounds)} runs"


def _beats_averages_by_share(found: Findings) -> Judgement:
    partial = np.array(found.design.shares) < 100
    own, ate = (found.by_share(key)[partial] for key in ("bound", "ate"))
    wins = own.mean(1) > ate.mean(1)
    return wins.all(), f"at {wins.sum()} of {len(wins)} sizes, {own.shape[1]} runs each"


def _beats_averages_by_trial(found: Findings) -> Judgement:
    own, ate = (found.by_trial_size(key) for key in ("bound", "ate"))
    wins = own.mean(1) > ate.mean(1)
    return wins.all(), (
        f"at {wins.sum()} of {len(wins)} sizes, {own.shape[1]} runs each; "
        f"{own[0].mean():.1f} against {ate[0].mean():.1f} at {found.trial_sizes[0]} rows"
    )


def _networks_are_valid(found: Findings) -> Judgement:
    true_null = np.array(found.design.deltas) >= 1
    wrong = [found.rejections(s, g)[true_null].any(0) for s in (2, 3) for g in NETWORKS]
    holds, text = _rare(Rate.of(np.concatenate(wrong)))
    return holds, f"rejected in {text}"


def _networks_have_power(found: Findings) -> Judgement:
    point = found.design.deltas.index(0.8)
    rate = Rate.of(
        np.concatenate([found.rejections(s, g)[point] for s in (2, 3) for g in NETWORKS])
    )
    return rate.count >= 0.8 * rate.runs, f"{rate.count} of {rate.runs} runs"


def _linear_is_invalid(found: Findings) -> Judgement:
    two, three = (found.rejections(scenario, "linear")[-1] for scenario in (2, 3))
    return max(two.mean(), three.mean()) > 0.5, (
        f"{two.sum():.0f} of {len(two)} runs in scenario 2, {three.sum():.0f} in scenario 3"
    )


def _relevant_columns_win(found: Findings) -> Judgement:
    bounds, sizes = found.by_columns(), found.design.by_sizes
    means, own = bounds.mean(1), bounds.mean(1)[sizes.index(len(RELEVANT))]
    best = int(means.argmax())
    return own >= 0.99 * means[best], (
        f"{own:.1f} with three; the best is {means[best]:.1f} with {sizes[best]}; "
        f"{bounds.shape[1]} runs"
    )


def _noise_costs_power(found: Findings) -> Judgement:
    bounds, sizes = found.by_columns(), found.design.by_sizes
    clean, noisy = bounds[sizes.index(len(BY_ORDER))].mean(), bounds[-1].mean()
    return noisy < 0.99 * clean, (
        f"{clean:.1f} with none, {noisy:.1f} with {sizes[-1] - len(BY_ORDER)}; "
        f"{bounds.shape[1]} runs"
    )


def _starts_agree(found: Findings) -> Judgement:
    reached = np.array([start["statistic"] for start in found.traces()])
    same = len(set(reached >= THRESHOLD)) == 1 and np.ptp(reached) <= 1
    return bool(same), f"{reached.min():.2f} to {reached.max():.2f} over {len(reached)} starts"


def _witness_matches(found: Findings) -> Judgement:
    witness, truth = found.witness(), found.witness("truth")
    right, error = np.sign(witness) == np.sign(truth), np.abs(witness - truth).mean()
    return right.all() and error <= 6, (
        f"{right.sum()} of {right.size} signs, mean error {error:.1f}, {right.shape[1]} runs"
    )


CLAIMS: tuple[tuple[str, str, Callable[[Findings], Judgement]], ...] = (
    (
        "The bound stays under the true bias (scenario 1)",
        "Bounds above 60 are within Monte Carlo error of 5% of runs, or fewer",
        _bound_is_valid,
    ),
    (
        "It stays close when about an eighth of the rows are biased",
        "The mean bound at 12% is at least 45",
        _small_subgroup,
    ),
    (
        "It beats the test of averages when only a subgroup is biased",
        "A higher mean bound at every size under 100%",
        _beats_averages_by_share,
    ),
    (
        "It does so down to a trial of 70 rows",
        "A higher mean bound at every trial size",
        _beats_averages_by_trial,
    ),
    (
        "With either network the test is valid (scenarios 2 and 3)",
        "Runs that reject at or above the truth are within Monte Carlo error of 5%, or fewer",
        _networks_are_valid,
    ),
    (
        "With either network it rejects close to the truth",
        "At least 80% of runs reject at 0.8 times the truth",
        _networks_have_power,
    ),
    (
        "A linear G-class rejects true nulls",
        "Most runs of a scenario reject at 1.15 times the truth",
        _linear_is_invalid,
    ),
    (
        "The three columns that carry the bias give the highest bound",
        "Their mean bound is within 1% of the best",
        _relevant_columns_win,
    ),
    (
        "Noise columns cost power",
        "The mean bound falls by more than 1%",
        _noise_costs_power,
    ),
    (
        f"Different starts reach the same minimum at delta = {CONVERGENCE_DELTA:g}",
        "All give one decision, with statistics within 1 of each other",
        _starts_agree,
    ),
    (
        "The witness matches the true bias (scenario 2)",
        "The right sign in all twelve subgroups, and a mean error of at most 6",
        _witness_matches,
    ),
)
