"""The paper's two algorithms in plain NumPy, sharing no code with the package."""

from types import SimpleNamespace

import numpy as np


def scene(shape, high, low=2.0, seed=0):
    """Counts from a wave with a step in it."""
    y, x = np.indices(shape)
    picture = np.sin(y / 2.5) + np.cos(x / 3.0) + 2 * (x + y > sum(shape) / 2)
    picture = (picture - picture.min()) / np.ptp(picture)
    return np.random.default_rng(seed).poisson(low + (high - low) * picture)


def edges(shape):
    """The two ends of every edge: those down the rows, then those along them."""
    index = np.arange(np.prod(shape)).reshape(shape)
    first = np.concatenate([index[:-1].ravel(), index[:, :-1].ravel()])
    return first, np.concatenate([index[1:].ravel(), index[:, 1:].ravel()])


def laplacian(shape):
    i, j = edges(shape)
    adjacency = np.zeros((np.prod(shape),) * 2)
    adjacency[i, j] = adjacency[j, i] = 1
    return np.diag(adjacency.sum(axis=1)) - adjacency


def flat_covariance(fit):
    return np.concatenate([part.ravel() for part in fit.covariance])


def dense_e_step(shape, precision, information, alpha):
    inverse = np.linalg.inv(alpha * laplacian(shape) + np.diag(precision))
    return inverse @ information, np.diag(inverse), inverse[edges(shape)]


def lbp_e_step(shape, precision, information, alpha):
    """Messages along directed edges, all updated at once until they stop changing."""
    i, j = edges(shape)
    source, target = np.concatenate([i, j]), np.concatenate([j, i])
    reverse = np.roll(np.arange(source.size), i.size)
    gamma, mu = np.zeros((2, source.size))
    for _ in range(10_000):
        total = precision + np.bincount(target, gamma)
        weighted = information + np.bincount(target, gamma * mu)
        cavity = total[source] - gamma[reverse]
        before, mu = mu, (weighted[source] - (gamma * mu)[reverse]) / cavity
        gamma = 1 / (1 / alpha + 1 / cavity)
        if np.abs(mu - before).max() < 1e-13 * np.abs(mu).max():
            total = precision + np.bincount(target, gamma)
            mean = (information + np.bincount(target, gamma * mu)) / total
            return mean, 1 / total, (alpha - gamma[: i.size]) * (alpha - gamma[i.size :]) / alpha**3
    raise AssertionError("the messages did not settle")


def em(counts, e_step, n_steps, K=1000.0, h=1e-5, alpha=1e-3, correlation="paper"):
    """Algorithm 1 or 2, by the E-step given. Returns the last E-step and the α that it had."""
    z, (i, j) = counts.ravel().astype(float), edges(counts.shape)
    beta, alphas = np.full(z.size, K), [alpha]
    for _ in range(n_steps):
        alpha = alphas[-1]
        m, variance, s = e_step(counts.shape, beta + h, 2 * z - K, alpha)
        s = {"paper": s, "bethe": s / (1 - alpha * s), "none": 0 * s}[correlation]
        xi = np.sqrt(m**2 + variance)
        beta = K * np.tanh(xi) / xi
        alphas.append((z.size - 1) / np.sum((m[i] - m[j]) ** 2 + variance[i] + variance[j] - 2 * s))
    return SimpleNamespace(
        intensity=(K * np.exp(m) / (np.exp(m) + np.exp(-m))).reshape(counts.shape),
        mean=m.reshape(counts.shape),
        variance=variance.reshape(counts.shape),
        xi=xi.reshape(counts.shape),
        covariance=s,
        alphas=alphas[1:],
    )
