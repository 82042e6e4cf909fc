"""The flow as the paper states it, on a full table of log probabilities, in plain Python."""

import numpy as np
from scipy.special import logsumexp


def path(log_table, start, distance, speed, events):
    """List the states visited, and the time spent in each. Times are compared in logarithms."""
    state, distance = list(start), np.array(distance, float)
    states, times = [], []
    for _ in range(events):
        log_wait = np.empty(len(state))
        for j in range(len(state)):
            line = log_table[(*state[:j], slice(None), *state[j + 1 :])]
            log_wait[j] = line[state[j]] - logsumexp(line) - np.log(speed[j])
        winner = np.argmin(np.log(distance) + log_wait)
        log_time = np.log(distance[winner]) + log_wait[winner]
        states.append(tuple(state))
        times.append(np.exp(log_time))
        distance -= np.exp(log_time - log_wait)
        state[winner] = (state[winner] + 1) % log_table.shape[winner]
        distance[winner] = 1.0
    return np.array(states), np.array(times)


def rounded_draws(log_table, draws, rng):
    """Make clock draws with a queue on absolute time, which cannot order very short waits."""
    state, distance, states = [0] * log_table.ndim, rng.random(log_table.ndim), []
    for _ in range(draws):
        now, speed = 1.0, rng.uniform(0.3, 0.7, len(state))
        while now < 2:
            lines = [
                log_table[(*state[:j], slice(None), *state[j + 1 :])] for j in range(len(state))
            ]
            shares = [
                np.exp(line[k] - logsumexp(line)) for line, k in zip(lines, state, strict=True)
            ]
            wait = np.maximum(shares, 1e-300) / speed
            due = now + distance * wait
            winner = np.argmin(due)
            distance = np.maximum(distance - (min(due[winner], 2) - now) / wait, 0)
            now = due[winner]
            if now < 2:
                state[winner], distance[winner] = (state[winner] + 1) % log_table.shape[winner], 1
        states.append(tuple(state))
    return np.array(states)
