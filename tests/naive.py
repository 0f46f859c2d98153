"""The kernels' twins: each formula by brute force, sharing no code with the package."""

import itertools
import math
from collections import defaultdict

import numpy as np

# Statistics, of a table's columns and weights. They accept complex weights, for derivatives.


def total(d, w):
    return (w * d["y"]).sum()


def mean(d, w, name="y"):
    return (w * d[name]).sum() / w.sum()


def ratio(d, w):
    return (w * d["y"]).sum() / (w * d["x"]).sum()


def correlation(d, w, N=None):
    y, x = (d[c] - (w * d[c]).sum() / (N or w.sum()) for c in "yx")
    return (w * x * y).sum() / np.sqrt((w * x * x).sum() * (w * y * y).sum())


def regression(d, w, names=("x",)):
    X = np.column_stack([np.ones(len(w)), *(d[name] for name in names)])
    return np.linalg.solve((X.T * w) @ X, (X.T * w) @ d["y"])


def gini(d, w):
    return w @ abs(d["y"][:, None] - d["y"]) @ w / (2 * w.sum() * (w * d["y"]).sum())


def cv(d, w):
    return np.sqrt(mean(d, w, "y2") - mean(d, w) ** 2) / mean(d, w)


def mean_log(d, w):
    return (w * np.log(d["y"])).sum() / w.sum()


def quantile(y, w, p):
    return min(t for t in y if w[y <= t].sum() >= p * w.sum() * (1 - 1e-12))


# Scores, one per unit: `units` holds a mask of rows for each.


def linear_scores(statistic, d, w, units):
    return np.array([np.imag(statistic(d, w * (1 + 1e-30j * unit))) / 1e-30 for unit in units])


def eb_scores(statistic, d, w, units, fractions):
    full = statistic(d, w)
    pairs = zip(units, fractions, strict=True)
    return np.array([(full - statistic(d, w * (1 - t * unit))) / t for unit, t in pairs])


def cbs_scores(statistic, d, w, units):
    differences = eb_scores(statistic, d, w, units, np.ones(len(units)))
    return (differences.T * (1 - units @ w / w.sum())).T


def tukey(statistic, d, w, units, strata, sizes=None):
    variance, full = 0.0, statistic(d, w)
    for h in np.unique(strata):
        own = units[strata == h]
        n, inside = len(own), own.any(axis=0)
        for unit in own:
            weights = np.where(unit, 0, np.where(inside, w * n / (n - 1), w))
            fpc = 1 if sizes is None else 1 - n / sizes[h]
            variance += fpc * (n - 1) / n * (statistic(d, weights) - full) ** 2
    return variance


def sw2(statistic, d, w, units, cluster_pik, M):
    n_I, n = units.shape
    n_II = n // n_I
    clusters = (n_I - 1) / n_I * eb_scores(statistic, d, w, units, np.ones(n_I))
    singles = (n - 1) / n * eb_scores(statistic, d, w, np.eye(n, dtype=bool), np.ones(n))
    star = cluster_pik * n_II * (M - 1) / ((n_II - 1) * M)
    between = (1 - star) @ clusters**2 - ((1 - cluster_pik) @ clusters) ** 2 / (
        1 - cluster_pik
    ).sum()
    return between + (star * (M - n_II) / (M - 1)) @ units @ singles**2


# Forms.


def hajek_joint(pik):
    joint = np.outer(pik, pik) * (1 - np.outer(1 - pik, 1 - pik) / (1 - pik).sum())
    return np.where(np.eye(len(pik), dtype=bool), pik, joint)


def ht(e, pik, joint):
    return e @ (1 - np.outer(pik, pik) / joint) @ e


def syg(e, pik, joint):
    return -0.5 * ((1 - np.outer(pik, pik) / joint) * (e[:, None] - e) ** 2).sum()


def spread(e, c, a):
    a = a * np.ones(len(e))
    return (c * (e - a @ e / a.sum()) ** 2).sum()


def fixed_point(q):
    c = q * len(q) / (len(q) - 1)
    for _ in range(1 if (q >= q.sum() / 2).any() else 5000):
        c = c**2 / c.sum() + q
    return c


def tille_beta(U):
    n, beta = U.sum(), U
    for _ in range(2000):
        beta = (n - 1) * U / (beta.sum() - beta)
        beta = beta * np.sqrt(n * (n - 1) / (beta.sum() ** 2 - beta @ beta))
    return beta


def least_squares(e, c, columns):
    A = np.column_stack(columns) * np.sqrt(c)[:, None]
    residual = e * np.sqrt(c) - A @ np.linalg.lstsq(A, e * np.sqrt(c))[0]
    return residual @ residual


def forms(e, U, s, balance):
    """Every form in one stratum, whose population has the probabilities U, for the units s."""
    p, n, N = U[s], len(s), len(U)
    q, k, S, D = 1 - p, n / (n - 1), U @ U, U @ (1 - U)
    deville = q / (1 - ((q / q.sum()) ** 2).sum())
    matei = q / (1 - ((U * (1 - U) / D) ** 2 / U).sum())
    b, b0, omega = fixed_point(U * (1 - U)), U * (1 - U) * N / (N - 1), (U / tille_beta(U))[s]
    t = (np.cumsum(U) - U / 2)[s]
    starts = [start for start in range(0, n, 10) if start == 0 or n - start > 1]
    runs = np.split(np.arange(n), starts[1:])
    return {
        "ht": ht(e, p, hajek_joint(p)),
        "syg": syg(e, p, hajek_joint(p)),
        "hajek": spread(e, k * q, q),
        "deville1": spread(e, k * q, k * q),
        "deville2": spread(e, deville, deville),
        "deville3": spread(e, deville, 1),
        "rosen": spread(e, k * q, q * np.log(np.where(q > 0, q, 1)) / p),
        "fixed_point": spread(e, fixed_point(q), fixed_point(q)),
        "brewer0": spread(e, q, 1),
        "brewer1": spread(e, k * q, 1),
        "brewer2": spread(e, k * (q + p / n - S / n**2), 1),
        "brewer3": spread(e, k * (q - p / n + S / n**2), 1),
        "brewer4": spread(e, k * (q - p / (n - 1) + S / (n * (n - 1))), 1),
        "brewer_dacseis": spread(e, k * q + q / (n - 1) * (S / n - p), 1),
        "hartley_rao": spread(e, k * (q - p.sum() / n + S / n), 1),
        "berger1998": spread(e, k * q * q.sum() / D, q),
        "tille": omega.sum() * spread(e, omega, omega) - n * spread(e, 1, 1),
        "matei_tille1": k * (N - 1) / N * spread(e, b[s] / p, b[s] / p),
        "matei_tille2": spread(e, matei, 1),
        "matei_tille3": spread(e, matei, q),
        "matei_tille4": spread(e, b0[s] / p, b0[s] / p) / (1 - b0.sum() / n**2),
        "matei_tille5": spread(e, b[s] / p, b[s] / p) / (1 - b.sum() / n**2),
        "srs": N**2 * (1 - n / N) * np.var(e * p, ddof=1) / n,
        "hansen_hurwitz": (1 - n / N) * k * spread(e, 1, 1),
        "with_replacement": k * spread(e, 1, 1),
        "berger_systematic": k
        * least_squares(e, q, [np.ones(n), np.where(t <= 1, (1 - n) * t, t)]),
        "pseudo_strata": sum(spread(e[r], len(r) / (len(r) - 1) * q[r], q[r]) for r in runs),
        "deville_tille": n / (n - 2) * least_squares(e, q, [np.ones(n), balance / p]),
    }


# Designs, as mappings from a sorted sample to its probability. No π is 0 or 1.


def _weighted(pik, weight):
    samples = list(itertools.combinations(range(len(pik)), round(pik.sum())))
    weights = np.array([weight(list(s)) for s in samples])
    return dict(zip(samples, weights / weights.sum(), strict=True))


def joint_of(design, N):
    joint = np.zeros((N, N))
    for s, chance in design.items():
        joint[np.ix_(s, s)] += chance
    return joint


def simple_random(pik):
    return _weighted(pik, lambda s: 1.0)


def max_entropy(pik):
    w = pik / (1 - pik)
    for _ in range(400):
        design = _weighted(pik, lambda s, w=w: w[s].prod())
        w = w * pik / joint_of(design, len(pik)).diagonal()
    return design


def sampford(pik):
    return _weighted(pik, lambda s: (1 - pik[s]).sum() * (pik / (1 - pik))[s].prod())


def poisson(pik):
    masks = map(np.array, itertools.product([False, True], repeat=len(pik)))
    return {tuple(np.flatnonzero(m)): np.where(m, pik, 1 - pik).prod() for m in masks}


def multinomial(pik):
    n, design = round(pik.sum()), defaultdict(float)
    for draws in itertools.product(range(len(pik)), repeat=n):
        design[tuple(sorted(draws))] += (pik[list(draws)] / n).prod()
    return design


def _stepped(start, steps, moves):
    states = {start: 1.0}
    for step in steps:
        following = defaultdict(float)
        for state, chance in states.items():
            for after, move in moves(state, step):
                following[after] += chance * move
        states = {state: chance for state, chance in following.items() if chance > 1e-14}
    return states


def capped(size, n):
    pik = n * size / size.sum()
    while (pik > 1 + 1e-15).any():
        full = pik >= 1
        pik = np.where(full, 1, (n - full.sum()) * size / (size[~full].sum() or 1))
    return pik


def tille(pik):
    def moves(s, m):
        risk = 1 - capped(pik, m) / capped(pik, m + 1)
        return [(tuple(j for j in s if j != k), risk[k]) for k in s]

    return _stepped(tuple(range(len(pik))), range(len(pik) - 1, round(pik.sum()) - 1, -1), moves)


def midzuno(pik):
    return {tuple(sorted(set(range(len(pik))) - set(s))): p for s, p in tille(1 - pik).items()}


def brewer(pik):
    n = round(pik.sum())

    def moves(s, i):
        r, rest = n - pik[list(s)].sum(), [k for k in range(len(pik)) if k not in s]
        chances = pik[rest] * (r - pik[rest]) / (r - (n - i) * pik[rest])
        return zip((tuple(sorted((*s, k))) for k in rest), chances / chances.sum(), strict=True)

    return _stepped((), range(n), moves)


def systematic(pik):
    sums, design = np.cumsum(pik), defaultdict(float)
    for low, high in itertools.pairwise(sorted({0, 1, *(sums % 1).round(12)})):
        points = (low + high) / 2 + np.arange(round(pik.sum()))
        design[tuple(np.searchsorted(sums, points))] += high - low
    return design


def pivotal(pik):
    def moves(values, _):
        open_units = [k for k, v in enumerate(values) if 1e-9 < v < 1 - 1e-9][:2]
        if len(open_units) < 2:
            return [(values, 1.0)]
        a, b = (values[k] for k in open_units)
        pair, chance = (
            ((a + b, 0), a / (a + b)) if a + b <= 1 else ((1, a + b - 1), (1 - b) / (2 - a - b))
        )
        changes = (dict(zip(open_units, own, strict=True)) for own in (pair, pair[::-1]))
        outcomes = (tuple(change.get(k, v) for k, v in enumerate(values)) for change in changes)
        return zip(outcomes, (chance, 1 - chance), strict=True)

    design = defaultdict(float)
    for values, chance in _stepped(tuple(pik), range(len(pik)), moves).items():
        design[tuple(np.flatnonzero(np.round(values)))] += chance
    return design


def shuffled(method):
    def design_of(pik):
        design = defaultdict(float)
        for order in map(np.array, itertools.permutations(range(len(pik)))):
            for s, chance in method(pik[order]).items():
                design[tuple(sorted(order[list(s)]))] += chance / math.factorial(len(pik))
        return design

    return design_of


def order_samples(pik, kind, reps, rng):
    u = rng.random((reps, len(pik)))
    keys = {
        "pareto": u * (1 - pik) / (pik * (1 - u)),
        "uniform": u / pik,
        "exponential": np.log(1 - u) / np.log(1 - pik),
    }
    return np.argsort(keys[kind], axis=1)[:, : round(pik.sum())]
