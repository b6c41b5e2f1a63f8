"""Trains the network that moves a person's mouth from the bands of their voice."""

import numpy as np
import scipy

from ....codec.speech.mouth_network import INPUTS, MouthNetwork

UNITS = 48
DECAY = 15.0
ITERATIONS = 120


def train_network(inputs: np.ndarray, features: np.ndarray) -> MouthNetwork:
    inputs, features = inputs.astype(np.float32), features.astype(np.float32)

    def network_of(flat: np.ndarray) -> MouthNetwork:
        hidden, output = np.split(flat.astype(np.float32), [INPUTS * UNITS])
        return MouthNetwork(hidden.reshape(INPUTS, UNITS), output.reshape(UNITS, -1))

    def cost_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
        network = network_of(flat)
        units = np.maximum(inputs @ network.hidden, 0)
        error = units @ network.output - features
        gradients = inputs.T @ (error @ network.output.T * (units > 0)), units.T @ error
        cost = np.square(error).sum(dtype=float) + DECAY * flat @ flat
        return cost, 2 * (np.concatenate([each.ravel() for each in gradients]) + DECAY * flat)

    start = np.random.default_rng(0).normal(0, 0.15, UNITS * (INPUTS + features.shape[1]))
    return network_of(
        scipy.optimize.minimize(
            cost_and_gradient, start, jac=True, method="L-BFGS-B", options={"maxiter": ITERATIONS}
        ).x
    )
