"""Each formula of the copula, against a hand calculation or a plain recursion of covariances."""

import numpy as np
import pytest
from pytest import approx
from scipy import special
from scipy import stats as distributions

from hydrostoch.flows import statistics as stats
from hydrostoch.generators.copula import cross_site, marginals, nataf, persistence, uncertainty
from hydrostoch.generators.copula.generator import _keeping_means
from hydrostoch.generators.copula.nataf import SCORES, WEIGHTS, Correlations
from hydrostoch.generators.copula.persistence import Persistence

WAVE = np.cos(np.arange(12) * np.pi / 6)
KEPT = np.c_[0.5 + 0.3 * WAVE, 0.6 - 0.2 * WAVE]
LINEAR = np.eye(1, nataf.TERMS).repeat(12, axis=0)
ALONE = Correlations(np.ones((12, 1, 1)), KEPT[:, :1, None])


def linked(r):
    return np.array([[1, r], [r, 1.0]])


def covariances(process, years=40):
    """(month, site, month, site) of the last two years, from each month's weights on all the noise."""
    sites = process.mixing.shape[1]
    weights = np.zeros((12 * years, sites, 12 * years * sites))
    for t, own in enumerate(weights):
        own += process.memory[t % 12] @ weights[t - 1] + process.second[t % 12] @ weights[t - 2]
        own[:, t * sites : (t + 1) * sites] = process.mixing[t % 12]
    return np.einsum("aik,bjk->aibj", weights[-24:], weights[-24:])


def at_lag(covariance, lag):
    return np.array([covariance[t, :, t - lag] for t in range(12, 24)])


def one(share, years, partial=0.0):
    return Persistence(*np.array([[share], [years], [partial]], float))


def test_a_process_knows_its_own_steady_covariances():
    kept = np.c_[0.9 + 0.08 * WAVE, 0.9 - 0.05 * WAVE]
    process = cross_site.own_memory(kept, linked(0.7))
    true = covariances(process)
    assert process.same == approx(at_lag(true, 0))
    assert process.lagged == approx(at_lag(true, 1))
    assert np.diagonal(process.same, axis1=1, axis2=2) == approx(1)
    assert (process.mixing[3] @ process.mixing[3].T)[0, 1] == approx(0.7 * 0.19)


def test_a_partial_correlation_leaves_the_shorter_lags_alone():
    plain = cross_site.own_memory(KEPT, linked(0.7))
    true = covariances(plain.with_partial(-0.4).scaled(np.array([0.25, 0.64])))
    sds = np.outer([0.5, 0.8], [0.5, 0.8])
    assert at_lag(true, 0) == approx(sds * plain.same)
    assert at_lag(true, 1) == approx(sds * plain.lagged)
    alone = cross_site.own_memory(KEPT[:, :1], np.eye(1)).with_partial(-0.4)
    inverse = np.linalg.inv(covariances(alone)[3:6, 0, 3:6, 0])
    assert -inverse[0, 2] / np.sqrt(inverse[0, 0] * inverse[2, 2]) == approx(-0.4)


def split_of(slow_noise):
    """A known pair of processes, and the split that asks for their correlations."""
    share, slow_lag1 = np.array([0.3, 0.4]), np.full((12, 2), 0.95)
    fast = cross_site.own_memory(KEPT, linked(0.5)).scaled(1 - share)
    slow = cross_site.own_memory(slow_lag1, linked(slow_noise)).scaled(share)
    true = covariances(fast) + covariances(slow)
    wanted = Correlations(at_lag(true, 0), at_lag(true, 1))
    return true, cross_site.Split(wanted, share, KEPT, slow_lag1, partial=np.zeros(2))


def correlation_of_sums(covariance, weights):
    sums = np.einsum("a,aibj,b->ij", weights, covariance[12:, :, 12:], weights)
    return sums / np.sqrt(np.outer(np.diag(sums), np.diag(sums)))


def test_the_fast_process_supplies_what_the_slow_one_lacks():
    true, split = split_of(0.8)
    made = sum(map(covariances, split.processes(linked(0.6))))
    for lag in (0, 1):
        assert at_lag(made, lag) == approx(at_lag(true, lag), abs=1e-4)


def test_the_annual_correlation_is_that_of_the_sums():
    process = cross_site.own_memory(KEPT, linked(0.7)).with_partial(-0.3)
    terms = ((2 + WAVE)[:, None] * LINEAR)[:, None].repeat(2, axis=1)
    expected = correlation_of_sums(covariances(process), 2 + WAVE)
    assert cross_site._annual_correlation(terms, [process]) == approx(expected)


def test_the_slow_noise_is_moved_to_the_annual_correlation():
    true, split = split_of(0.9)
    annual = correlation_of_sums(true, np.ones(12))
    made = split.keeping_annual(LINEAR[:, None].repeat(2, axis=1), annual)
    assert correlation_of_sums(sum(map(covariances, made)), np.ones(12)) == approx(annual, abs=5e-3)


def test_links_that_do_not_fit_together_keep_twins_together_and_their_own_memory():
    """Their difference has a lag-1 covariance of 0.04, so a variance 2 (1 - r) of at least that.

    Unless the lagged links give way, r is then no more than 0.98.
    """
    same = np.tile(linked(0.999), (12, 1, 1))
    lagged = np.tile([[0.8, 0.78], [0.78, 0.8]], (12, 1, 1))
    process = cross_site._matalas(same, lagged)
    assert process.same[:, 0, 1].min() > 0.98
    assert process.lagged[:, 0, 0] == approx(0.8, abs=2e-3)
    apart = cross_site._matalas(np.tile(linked(0.5), (12, 1, 1)), 0 * same)
    assert apart.same[0] == approx(linked(0.5 * (1 - 1e-5)))


@pytest.mark.parametrize("shift", [0, 40])
def test_the_table_has_each_months_mean_and_sd(shift):
    years = np.random.default_rng(0).gamma(3, 20, (30, 12, 1)) - shift
    table = marginals.flow_table(years)
    assert table @ WEIGHTS == approx(years.mean(axis=0))
    sd = np.sqrt(table**2 @ WEIGHTS - (table @ WEIGHTS) ** 2)
    assert sd == approx(years.std(axis=0, ddof=1), rel=1e-5)
    if shift:
        moved = marginals.flow_table(years - years.min(axis=0) + 2 * sd)
        assert table == approx(moved + (years.min(axis=0) - 2 * sd)[..., None], rel=1e-3, abs=1e-3)


def test_each_half_of_a_sample_has_its_own_slope():
    z = stats.plotting_scores(21)
    assert marginals._half_slopes(7 + np.where(z < 0, 0.5, 2) * z) == approx([0.5, 2])
    assert marginals._half_slopes(np.full(21, 7.0)) == [marginals.LEAST_SLOPE] * 2


def test_the_curve_is_lognormal_below_and_grows_as_a_square_above():
    """A normal kernel of width w lifts a kink of slope 1 by w / sqrt(2 pi). Here w is 0.3 / 2."""
    z = stats.plotting_scores(30 * 32)
    curve = marginals._smooth_curve(np.maximum(z, 0), 0.4, 1.5)
    low, kink, high = np.interp([-5, 0, 5], SCORES, curve)
    assert low == approx(0.4 * (-5 - z[0]))
    assert kink == approx(0.15 / np.sqrt(2 * np.pi), rel=0.01)
    assert high == approx(z[-1] + 2 * np.log(1 + 0.75 * (5 - z[-1])), abs=0.005)


def test_lognormal_months_give_their_own_line_through_the_median():
    logs = 3 + 0.5 * stats.plotting_scores(200)
    curves = marginals._log_curves(np.exp(logs)[:, None, None].repeat(12, 1), np.zeros((12, 1)))
    assert np.interp([-4, 0, 1], SCORES, curves[5, 0]) == approx([-2, 0, 0.5], abs=1e-3)
    half_dry = marginals._log_curves(
        np.exp(logs)[:, None, None].repeat(12, 1), np.full((12, 1), 0.5)
    )
    assert np.interp(special.ndtri(0.75), SCORES, half_dry[5, 0]) == approx(0, abs=1e-3)


def test_the_low_flows_are_stretched_by_the_fifth_root():
    shape = marginals._stretched(0.3 * SCORES[None], np.array([0.8]))[0]
    low, high = np.interp([-1, 1], SCORES, np.log(shape)) / [-0.3, 0.3]
    assert low == approx(high**0.2)
    assert np.sqrt(shape**2 @ WEIGHTS / (shape @ WEIGHTS) ** 2 - 1) == approx(0.8)


def test_a_table_crosses_zero_at_its_dry_share():
    edge = special.ndtri(0.3)
    table = nataf.with_exact_zeros(np.maximum(SCORES - edge, 0)[None] ** 0.5, np.array([0.3]))[0]
    assert np.interp(edge, SCORES, table) == approx(0, abs=1e-12)
    assert (nataf.hermite(np.where(SCORES > 0.01, 1.0, 0)) ** 2).sum() == approx(0.25, abs=1e-3)


def test_a_month_that_never_varies_takes_the_usual_links():
    found = np.tile([[1, 0.5, 0.6, 0.1], [0.5, 1, 0.1, 0.4]], (12, 1, 1))
    found[3] = np.nan
    filled = Correlations.filled(found, linked(0.9))
    assert filled.same[3] == approx(linked(0.9))
    assert filled.lagged[3] == approx(np.array([[0.6, 0.3], [0.2, 0.4]]))


def test_the_fast_and_slow_memories_make_up_the_whole():
    fast, slow = one(0.25, 2).lag1(np.full((1, 12), 0.6))
    assert slow == approx(np.exp(-1 / 24))
    assert 0.75 * fast + 0.25 * slow == approx(0.6)
    fast, slow = one(0.8, 2).lag1(np.full((1, 12), 0.1))  # the fast one stops at -0.5
    assert (fast, slow) == (approx(-0.5), approx(0.25))
    assert one(0.1, -2).lag1(np.full((1, 12), 0.5))[1][0, :2] == approx([-np.exp(-0.5), 0.998])


def test_annual_moments_are_those_of_the_two_processes():
    memory, whole, sds = one(0.3, 1.5, -0.3), KEPT[:, 0], 2 + WAVE
    fast, slow = (cross_site.own_memory(r.T, np.eye(1)) for r in memory.lag1(whole[None]))
    true = (0.7 * covariances(fast.with_partial(-0.3)) + 0.3 * covariances(slow))[:, 0, :, 0]
    decay = persistence.score_decay(memory, whole)
    assert decay[0, 2, :20] == approx(true[2, 3:23])
    sd, lag1 = persistence.annual_moments(sds[:, None] * LINEAR, decay)
    variance = sds @ true[:12, :12] @ sds
    assert (sd, lag1) == (approx(np.sqrt(variance)), approx(sds @ true[:12, 12:] @ sds / variance))


@pytest.mark.parametrize("truth", [(0.25, 2, 0), (0.04, 0.5, -0.3), (0.16, -1, 0), (0.5, 1, -0.4)])
def test_the_fitted_memory_gives_the_annual_moments_that_were_asked(truth):
    def moments(memory):
        return np.ravel(
            persistence.annual_moments(LINEAR, persistence.score_decay(memory, KEPT[:, 0]))
        )

    sd, lag1 = moments(one(*truth))
    found = moments(persistence.fitted_memory(LINEAR[:, None], ALONE, [sd], [lag1]))
    assert (found[0], found[1]) == (approx(sd, rel=0.015), approx(lag1, abs=0.03))


def test_among_equals_the_plainest_memory_wins():
    sd, lag1 = persistence.annual_moments(LINEAR, persistence.score_decay(one(0, 1), KEPT[:, 0]))
    found = persistence.fitted_memory(LINEAR[:, None], ALONE, sd, lag1)
    assert (found.share, found.partial) == (approx(0, abs=0.06), approx(0, abs=0.05))
    assert found.years > 0


def fitted_pair(r, *truths):
    """The memories fitted to two sites that correlate by `r`, and their annual sds and lag-1s."""

    def moments(memory):
        return persistence.annual_moments(LINEAR, persistence.score_decay(memory, KEPT[:, 0]))

    asked = np.hstack([moments(one(*truth)) for truth in truths])
    wanted = Correlations(np.tile(linked(r), (12, 1, 1)), KEPT[:, :1, None] * linked(r))
    found = persistence.fitted_memory(LINEAR[:, None].repeat(2, axis=1), wanted, *asked)
    alone = persistence.fitted_memory(LINEAR[:, None], ALONE, *asked[:, :1])
    return found, alone, asked, np.array(moments(found))


def test_sites_that_are_not_close_keep_the_memories_that_they_have_alone():
    found, alone, *_ = fitted_pair(0.59, (0.25, 2, 0), (0.2, 1, -0.1))
    assert (found.share[0], found.years[0], found.partial[0]) == (
        alone.share[0],
        alone.years[0],
        alone.partial[0],
    )
    assert found.years[0] != found.years[1]


def test_close_sites_remember_alike_as_far_as_their_own_years_allow():
    found, *_ = fitted_pair(0.61, (0.25, 2, 0), (0.2, 1, -0.1))
    assert found.years[0] == found.years[1]
    *_, asked, got = fitted_pair(0.95, (0.6, 4, 0), (0.0, 1, -0.4))
    assert (got[0], got[1]) == (approx(asked[0], rel=0.03), approx(asked[1], abs=0.08))


@pytest.mark.parametrize("truths", [[(0.6, 4, 0), (0.0, 1, -0.4)], [(0.5, 2, 0), (0.1, 0.5, 0)]])
def test_close_sites_that_no_one_memory_suits_still_draw_nearer(truths):
    close, apart = (fitted_pair(r, *truths)[0] for r in (0.95, 0))
    assert persistence._likeness(close[0], close[1]) > persistence._likeness(apart[0], apart[1])


def test_the_likeness_of_two_slow_scores_is_their_correlation():
    """AR(1)s of one noise have weights a^k and b^k on it."""
    a, b = (np.exp(-np.arange(2000) / (12 * years)) for years in (1, 4))
    assert persistence._likeness(one(1, 1), one(1, 4)) == approx(
        a @ b / np.sqrt((a @ a) * (b @ b)), rel=1e-3
    )
    mixes = one(np.sin(0.3) ** 2, 2), one(np.sin(0.8) ** 2, 2)
    assert persistence._likeness(*mixes) == approx(np.cos(0.5))
    assert persistence._likeness(one(0, 1, -0.3), one(0, 1, -0.1)) == approx(0.98)
    assert persistence._likeness(one(1, 1), one(1, -1)) == 0


def test_each_site_keeps_its_own_partial_correlation():
    process = cross_site.own_memory(KEPT, np.eye(2)).with_partial(np.array([-0.4, 0.1]))
    for site, partial in enumerate([-0.4, 0.1]):
        inverse = np.linalg.inv(covariances(process)[3:6, site, 3:6, site])
        assert -inverse[0, 2] / np.sqrt(inverse[0, 0] * inverse[2, 2]) == approx(partial)


def test_small_formulas_of_uncertainty_by_hand():
    assert [uncertainty.Prior().trust(n) for n in (25, 50, 100)] == approx(
        [1 / 257, 0.5, 256 / 257]
    )
    assert uncertainty.unbiased_lag1(0.2, 20) == approx(0.28)
    assert uncertainty.error_of_mean(2, 0.6, np.array([16, 2])) == approx([1, 2])
    assert uncertainty.error_of_months(evidence(16)) == approx(np.sqrt(0.5 / 16))


def test_evidence_leans_on_the_neighbouring_months():
    flows = np.exp(np.random.default_rng(0).normal(size=(20, 12, 1)).cumsum(axis=1))
    found = uncertainty.ScoreStatistics.of(flows, np.array([5.0]))
    z = np.transpose([stats.normal_scores(month) for month in flows[..., 0].T]).ravel()
    own = [np.corrcoef(z[m or 12 :: 12], z[(m or 12) - 1 : -1 : 12])[0, 1] for m in range(12)]
    near = np.average(own[1:10], weights=distributions.norm.pdf(np.arange(-4, 5)))
    assert (found.years, found.length) == (15, 20)
    assert found.correlations.lag1[5] == approx(own[5] / 3 + 2 * near / 3)


def test_a_short_sites_evidence_is_the_same_beside_a_long_one():
    flows = np.exp(np.random.default_rng(0).normal(size=(60, 12, 2)).cumsum(axis=1))
    flows[20:, :, 0] = np.nan
    both, alone = (uncertainty.ScoreStatistics.of(flows[..., :n], np.zeros(n)) for n in (2, 1))
    assert both.correlations.lag1[:, :1] == approx(alone.correlations.lag1)
    # Their link is known from 20 years, so a month's own has the weight 20 / (20 + 30).
    z = np.apply_along_axis(stats.normal_scores, 0, flows)[:20]
    own = [np.corrcoef(z[:, month].T)[0, 1] for month in range(12)]
    near = np.average(own[1:10], weights=distributions.norm.pdf(np.arange(-4, 5)))
    assert both.correlations.same[5, 0, 1] == approx(0.4 * own[5] + 0.6 * near)


def evidence(years, annual_lag1=0.0):
    correlations = Correlations(np.ones((12, 1, 1)), np.full((12, 1, 1), 0.5))
    n = np.array([float(years)])
    return uncertainty.ScoreStatistics(correlations, np.array([annual_lag1]), np.eye(1), n, 2 * n)


def moments_of(values):
    return approx((np.mean(values), np.std(values)), rel=0.04)


def annual_lag1(case):
    decay = persistence.score_decay(case.memory, case.correlations.lag1.T)
    return persistence.annual_moments(LINEAR, decay)[1][0]


def test_the_prior_has_its_stated_spread_and_is_weighed_by_the_annual_lag1(monkeypatch):
    seen, prior = evidence(25, 0.5), uncertainty.Prior()
    weighed = uncertainty._from_prior(seen, prior, 32)
    monkeypatch.setattr(uncertainty, "EVIDENCE", 0.0)
    cases = uncertainty._from_prior(seen, prior, 512)
    assert moments_of([special.logit(c.memory.share) for c in cases]) == (np.log(3 / 7), 0.7)
    assert moments_of([np.log(c.memory.years) for c in cases]) == (np.log(0.6), 0.4)
    fisher = [np.arctanh(c.correlations.lag1[0]) for c in cases]
    assert moments_of(fisher) == (np.arctanh(0.5) + 2.5 / 50, 0.1)
    lag1s = np.array([annual_lag1(case) for case in cases])
    likelihood = distributions.norm.pdf(lag1s, 0.5 + 2.5 / 25, 1 / np.sqrt(0.3 * 25))
    expected = np.average(lag1s, weights=likelihood)
    assert np.mean([annual_lag1(case) for case in weighed]) == approx(expected, abs=0.002)


def two_sites(years, annual_lag1):
    same = np.tile(np.eye(2), (12, 1, 1))
    n = np.array(years, dtype=float)
    return uncertainty.ScoreStatistics(
        Correlations(same, 0.5 * same), np.array(annual_lag1), np.eye(2), n, 2 * n
    )


def test_each_site_weighs_the_prior_by_its_own_years():
    def shares(seen):
        cases = uncertainty._from_prior(seen, uncertainty.Prior(), 512)
        return np.mean([special.logit(case.memory.share) for case in cases], axis=0)

    alone = np.r_[shares(evidence(30, 0.8)), shares(evidence(30, -0.3))]
    assert alone[0] > alone[1] + 0.3
    assert shares(two_sites([30, 30], [0.8, -0.3])) == approx(alone, abs=0.03)


def test_each_site_trusts_its_fit_by_its_own_length():
    """Of 32 memories, 40, 50 and 100 years give 32 n^8 / (n^8 + 50^8) to the fit: 5, 16 and 32."""
    fitted = Persistence(np.full(2, 0.25), np.full(2, 3.0), np.zeros(2))
    for years, trusted in ([40, 50], [5, 16]), ([100, 40], [32, 5]):
        seen = two_sites(years, [0, 0])
        cases = uncertainty.possibilities(seen, uncertainty.Prior(), fitted, seen.correlations)
        assert len(cases) == 32
        assert np.sum([case.memory.years == 3 for case in cases], axis=0).tolist() == trusted


def test_a_long_record_has_sampling_error_about_its_fit():
    seen, fitted = evidence(100), one(0.25, 3)
    cases = uncertainty._around_fit(fitted, seen.correlations, seen.years, 32)
    assert moments_of([np.arcsin(np.sqrt(c.memory.share)) for c in cases]) == (np.pi / 6, 0.05)
    assert moments_of([np.arctanh(c.correlations.lag1[0]) for c in cases]) == (
        np.arctanh(0.5),
        0.05,
    )
    halfway = uncertainty.possibilities(
        evidence(50), uncertainty.Prior(), fitted, seen.correlations
    )
    assert [case.memory.years[0] == 3 for case in halfway] == [False] * 16 + [True] * 16


def test_a_sites_lagged_links_move_with_its_own():
    before = Correlations(np.tile(linked(0.5), (12, 1, 1)), np.full((12, 2, 2), 0.3))
    after = uncertainty._with_lag1(before, np.tile([0.5, 0.3], (12, 1)))
    assert after.lagged[0] == approx(np.array([[0.5, 0.4], [0.3, 0.3]]))


def test_a_traces_errors_by_hand():
    normals = np.r_[2, 0.6, -1, np.arange(12), np.full(12, 0.2)].reshape(1, -1, 1)
    errors = uncertainty.Errors.of(normals, np.array([[0.1]]), np.array([0.3]), np.array([16]))
    assert errors.mean[0, 3] == approx(0.2 + 0.3 * 5 / np.sqrt(2))
    assert errors.spread[0, 3] == approx(np.exp(0.5 * 0.8 / 4))
    assert errors.drought[0, 3] == approx(np.exp(1.8 * (-np.sqrt(0.75) - 1) / 4) - 1)


def test_the_pooled_scores_are_those_of_many_traces():
    mean, month, spread, own, dry, z = np.random.default_rng(0).normal(size=(6, 200_000))
    y = 0.4 * mean + 0.3 * month + np.exp(0.25 * (spread + own)) * z
    y += np.expm1(0.9 * (np.sqrt(0.75) * dry - 0.5 * mean)) * np.clip(y, -1.5, 0)
    found = uncertainty.sample_of_scores(np.array([[0.4]]), np.array([0.3]), np.array([4.0]))
    levels = [0.05, 0.25, 0.5, 0.9]
    assert np.quantile(found, levels) == approx(np.quantile(y, levels), rel=0.04, abs=0.02)


def test_wider_scores_leave_the_mean_flow_as_it_was():
    """Lognormal flows over a bound of 5, with scores of sd 1.5: the mean would grow by exp(0.05625)."""
    table = (5 + np.exp(0.3 * SCORES))[None, None]
    scores = 1.5 * special.ndtri((np.arange(4000) + 0.5) / 4000)
    kept = _keeping_means(table, scores[:, None])[0, 0]
    assert np.interp(scores, SCORES, kept).mean() == approx(5 + np.exp(0.045), abs=1e-3)
    assert kept[0] == approx(table[0, 0, 0])


def test_a_table_is_dry_for_its_share_of_the_scores():
    years = np.r_[np.zeros(6), np.linspace(10, 12, 14)][:, None, None].repeat(12, axis=1)
    table = marginals.flow_table(years)[0, 0]
    assert np.interp(special.ndtri(0.3), SCORES, table) == approx(0, abs=1e-9)
    assert table[SCORES > -0.5].min() > 0


def test_the_low_flows_of_a_month_that_dries_fade_with_a_slope_of_at_least_one():
    wet = np.exp(0.2 * stats.plotting_scores(40))[:, None, None].repeat(12, axis=1)
    dry = np.full((12, 1), 0.001)
    curve = marginals._log_curves(wet, dry)[0, 0]
    scores = -special.ndtri(marginals.wet_exceedance(dry))[0, 0]
    low = (
        np.isfinite(scores) & (scores < -3) & (scores > -5)
    )  # under the least flow, which has a score of -2.2
    assert np.polyfit(scores[low], curve[low], 1)[0] == approx(1, abs=0.05)
