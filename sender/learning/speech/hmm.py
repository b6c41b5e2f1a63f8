"""Trains triseme HMMs as in chapter III of Arb 2001: visemes, cloned to trisemes, tied by trees."""

from dataclasses import dataclass

import numpy as np

from ....codec.compiled import kernel
from ....codec.speech.model import STATES
from ....codec.speech.visemes import IN_CLASS, VISEMES

VISEME_PASSES, TIED_PASSES = 20, 2
TINY = 1e-100  # so that a long segment, in which a state's odds round to zero, still has a path
PARENT_TICKS = 12.0  # a node's estimate leans on its parent's as if by this many observations


@dataclass(frozen=True)
class Tying:
    """Chosen by `lipwire bench --study trisemes`."""

    threshold: float = 150.0  # Arb's T: the log likelihood that a split must gain
    occupancy: float = 20.0  # his R: the fewest ticks in a leaf
    delta_window: int = 1


@dataclass(frozen=True)
class Corpus:
    observations: np.ndarray  # tick x (features, then deltas)
    spans: np.ndarray  # segment x (start, end)
    trisemes: np.ndarray  # segment x (left, centre, right)


@kernel
def _expect(
    observed: np.ndarray,
    spans: np.ndarray,
    ids: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    stay: np.ndarray,
) -> np.ndarray:
    """Forward-backward over each segment. Gives segment x state x (ticks, sums, sums of squares)."""
    width = observed.shape[1]
    totals, scale = np.zeros((len(spans), STATES, 1 + 2 * width)), np.log(variances).sum(1)
    for n in range(len(spans)):
        start, ticks = spans[n, 0], spans[n, 1] - spans[n, 0]
        likely, forward = np.empty((ticks, STATES)), np.zeros((ticks, STATES))
        for t in range(ticks):
            for s in range(STATES):
                cost = scale[ids[n, s]]
                for d in range(width):
                    cost += (observed[start + t, d] - means[ids[n, s], d]) ** 2 / variances[ids[n, s], d]
                likely[t, s] = -cost / 2
            best = likely[t].max()
            for s in range(STATES):
                # A state that cannot be reached, or left in time, gets nothing.
                reachable = s <= t and STATES - s <= ticks - t
                likely[t, s] = np.exp(max(likely[t, s] - best, -60.0)) * reachable
                entered = forward[t - 1, s - 1] * (1 - stay[n, s - 1]) if t and s else 0.0
                forward[t, s] = (forward[t - 1, s] * stay[n, s] + entered + TINY if t else 1.0) * likely[t, s]
            forward[t] /= forward[t].sum()
        backward = np.ones(STATES)
        for t in range(ticks - 1, -1, -1):
            fraction = (forward[t] + TINY) * (backward + TINY)
            fraction /= fraction.sum()
            for s in range(STATES):
                totals[n, s, 0] += fraction[s]
                for d in range(width):
                    totals[n, s, 1 + d] += fraction[s] * observed[start + t, d]
                    totals[n, s, 1 + width + d] += fraction[s] * observed[start + t, d] ** 2
                onward = backward[s + 1] * likely[t, s + 1] * (1 - stay[n, s]) if s + 1 < STATES else 0.0
                backward[s] = backward[s] * likely[t, s] * stay[n, s] + onward
            backward /= backward.sum()
    return totals


def _gaussians(totals: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means, squares = np.split(totals[..., 1:] / np.maximum(totals[..., :1], 1e-9), 2, -1)
    return means, np.maximum(squares - means**2, floor)


def _leaning(totals: np.ndarray, parent: np.ndarray) -> np.ndarray:
    return totals + PARENT_TICKS * parent / parent[..., :1]


def _sums(ids: np.ndarray, totals: np.ndarray, count: int) -> np.ndarray:
    sums = np.zeros((count, totals.shape[-1]))
    np.add.at(sums, ids.ravel(), totals.reshape(ids.size, -1))
    return sums


def _best_split(totals: np.ndarray, answers: np.ndarray, floor: np.ndarray, tying: Tying) -> int | None:
    def likelihood(pooled: np.ndarray) -> np.ndarray:
        return -pooled[..., 0] * np.log(_gaussians(pooled, floor)[1]).sum(-1) / 2

    whole, yes = totals.sum(0), answers @ totals
    gain = likelihood(yes) + likelihood(whole - yes) - likelihood(whole)
    gain[np.minimum(yes[:, 0], whole[0] - yes[:, 0]) < max(tying.occupancy, 1)] = -1
    return int(gain.argmax()) if gain.max() > tying.threshold else None


def _grow_trees(
    corpus: Corpus, totals: np.ndarray, overall: np.ndarray, floor: np.ndarray, tying: Tying
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes, each segment's leaf for each state, and each leaf's parent's statistics."""
    left, centre, right = corpus.trisemes.T
    answers = np.stack([IN_CLASS[:, left], IN_CLASS[:, right]], 1).reshape(-1, len(centre))
    queue = [(np.flatnonzero(centre == v), s, overall) for v in range(VISEMES) for s in range(STATES)]
    nodes, parents, ids = [], list[np.ndarray](), np.zeros((len(centre), STATES), np.int64)
    for members, state, parent in queue:  # grows as it goes
        question = _best_split(totals[members, state], answers[:, members], floor, tying)
        if question is None:
            nodes.append((-1, len(parents)))
            ids[members, state] = len(parents)
            parents.append(parent)
        else:
            nodes.append((question, len(queue)))
            own, yes = _leaning(totals[members, state].sum(0), parent), answers[question, members]
            queue += [(members[yes], state, own), (members[~yes], state, own)]
    return np.array(nodes), ids, np.array(parents)


def train_hmms(corpus: Corpus, tying: Tying) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Tree nodes, leaf means, leaf variances, and each viseme state's expected ticks."""
    observed, centre = corpus.observations, corpus.trisemes[:, 1]
    overall = np.r_[len(observed), observed.sum(0), np.square(observed).sum(0)]
    floor = 0.02 * observed.var(0) + 1e-9
    by_viseme = centre[:, None] * STATES + np.arange(STATES)
    visits = np.bincount(centre, minlength=VISEMES)[:, None]
    means, variances = _gaussians(np.tile(overall, (VISEMES * STATES, 1)), floor)
    stays = np.full((VISEMES, STATES), 3.0)

    def expect(ids: np.ndarray) -> np.ndarray:
        return _expect(observed, corpus.spans, ids, means, variances, (1 - 1 / stays).clip(0.05, 0.995)[centre])

    for _ in range(VISEME_PASSES):
        sums = _sums(by_viseme, expect(by_viseme), VISEMES * STATES)
        means, variances = _gaussians(_leaning(sums, overall), floor)
        stays = (sums[:, 0].reshape(VISEMES, STATES) + 3) / (visits + 1)
    # Each triseme starts as a clone of its viseme, and keeps that viseme's transitions.
    nodes, ids, parents = _grow_trees(corpus, totals := expect(by_viseme), overall, floor, tying)
    for _ in range(TIED_PASSES):
        means, variances = _gaussians(_leaning(_sums(ids, totals, len(parents)), parents), floor)
        totals = expect(ids)
    return nodes, means, variances, stays
