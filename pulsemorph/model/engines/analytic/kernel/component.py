"""One component across the width of eight channels, and the chain rule to its parameters."""

import math

import numpy as np

from pulsemorph.model.engines.analytic.compiling import compiled, inlined
from pulsemorph.model.engines.analytic.kernel.lanes import (
    Lanes,
    add_to,
    highest,
    load,
    log,
    lowest,
    spread,
    sqrt,
    store,
    where,
)
from pulsemorph.model.engines.analytic.kernel.scattered_gaussian import Pulse, Slopes, trace
from pulsemorph.model.engines.analytic.kernel.special import exp
from pulsemorph.model.engines.analytic.packing import (
    BLUR,
    CURVATURE,
    FREQ,
    START,
    TWO_PERIOD,
    WEIGHT,
    WIDTH,
    Job,
    Workspace,
)

# Below this τ/σ the closed form's derivatives cancel, and the series is exact to 1e-11.
_SHORT = 0.04
# Which of (ln area, μ, σ, τ) each of a component's nine parameters acts through.
_LOCAL = np.array([0, 0, 0, 1, 2, 1, 1, 3, 3])


@inlined
def parameter_index(component: int, column: int) -> int:
    """Where a component's column lies in the parameter vector, which starts with the globals."""
    return 4 + 5 * component + column if column < 5 else column - 5


@compiled
def sweep_component(job: Job, work: Workspace, block: int, component: int, order: int) -> None:
    """Trace the component at each frequency node of the block's channels."""
    setup, theta, channels = job.setup, job.theta, job.channels
    dm, dm_index, tau_ref, tau_index = theta[0], theta[1], theta[2], theta[3]
    own = parameter_index(component, 0)
    arrival, sigma = theta[own + 3], theta[own + 4]
    log_ref = math.log(setup.ref_freq)
    at_ref = math.exp(dm_index * log_ref)
    centre = load(channels, block, FREQ)
    inverse_square = 1.0 / (centre * centre)
    width = sqrt(sigma * sigma + load(channels, block, BLUR))
    scale = load(channels, block, WEIGHT) * (0.5 if setup.wrap == TWO_PERIOD else 1.0)
    first = 9 * component
    if order == CURVATURE:
        scale *= load(work.scales, 0, component)
        first = work.columns.shape[0] - 1
    rule = job.rules[block, component]
    for node in range(job.rule_starts[rule], job.rule_starts[rule + 1]):
        freq = centre + job.nodes[node] * load(channels, block, WIDTH)
        x = log(freq * (1 / setup.ref_freq))
        log_area = theta[own] + x * (theta[own + 1] + x * theta[own + 2])
        if highest(log_area) < job.negligible[component]:
            continue
        area = scale * job.node_weights[node] * exp(log_area)
        power = at_ref * exp(dm_index * x)
        by_dm = setup.constant * (power - at_ref)
        removed = setup.dm_incoherent * (inverse_square - setup.ref_freq**-2) + (
            setup.dm_coherent * (1.0 / (freq * freq) - inverse_square)
        )
        mu = arrival + dm * by_dm - setup.constant * removed
        position = (mu - load(channels, block, START)) * (1 / setup.step)
        by_tau = exp(tau_index * x)
        tau = tau_ref * by_tau
        by_dm_and_index = by_dm * log_ref + setup.constant * power * x
        with_indices = job.free[1] or job.free[3]
        slopes = Slopes(x, sigma, by_dm, dm * by_dm_and_index, by_tau, tau * x, with_indices)
        for i in range(9):
            store(work.sums, 0, i, 0.0)

        # Walk 0 takes the closed form, and walk 1 the series; each lane belongs to one of them.
        excess = tau - _SHORT * width
        for walk in range(0 if highest(excess) > 0 else 1, 1 if lowest(excess) > 0 else 2):
            if walk == 0:
                share, tail = where(excess > 0.0, area, 0.0), where(excess > 0.0, tau, width)
            else:
                share, tail = where(excess > 0.0, 0.0, area), where(excess > 0.0, 0.0, tau)
            pulse = Pulse(share, position, width, tail, walk == 0, tau_ref != 0)
            low, high = trace(
                pulse, slopes, setup, order, work.columns, first, work.sums, work.tape
            )
            if order != CURVATURE and high > low:
                for column in range(first, first + 9):
                    work.low[column] = min(work.low[column], low)
                    work.high[column] = max(work.high[column], high)
        if order == CURVATURE:
            by_index_twice = by_dm * log_ref**2 + setup.constant * power * x * (x + 2 * log_ref)
            _add_curvature(work, component, slopes, by_dm_and_index, dm * by_index_twice)


@inlined
def _add_curvature(
    work: Workspace, component: int, slopes: Slopes, by_dm_and_index: Lanes, by_index_twice: Lanes
) -> None:
    """Take Σ r ∂²m/∂θ∂θ′ off the Newton matrix. Only its upper triangle is kept."""
    sums, local, sigma, x = work.sums, work.local, slopes.sigma, slopes.log_freq
    by_mu, by_tau = -1.0 * load(sums, 0, 1), load(sums, 0, 5)
    store(local, 0, 0, load(sums, 0, 0))
    store(local, 0, 1, by_mu)
    store(local, 0, 2, sigma * load(sums, 0, 2))
    store(local, 0, 3, by_tau)
    store(local, 1, 1, load(sums, 0, 2))
    store(local, 1, 2, -sigma * load(sums, 0, 3))
    store(local, 1, 3, -1.0 * load(sums, 0, 6))
    store(local, 2, 2, load(sums, 0, 2) + sigma * sigma * load(sums, 0, 4))
    store(local, 2, 3, sigma * load(sums, 0, 7))
    store(local, 3, 3, load(sums, 0, 8))
    one = spread(1.0)
    factors = (one, x, x * x, one, one, slopes.dm, slopes.dm_index, slopes.tau, slopes.tau_index)
    for a in range(9):
        for b in range(9):
            i, j = parameter_index(component, a), parameter_index(component, b)
            if i <= j:
                second = load(local, min(_LOCAL[a], _LOCAL[b]), max(_LOCAL[a], _LOCAL[b]))
                add_to(work.newton, i, j, -1.0 * factors[a] * factors[b] * second)
    # μ and τ are themselves curved in the two indices.
    add_to(work.newton, 0, 1, -1.0 * by_mu * by_dm_and_index)
    add_to(work.newton, 1, 1, -1.0 * by_mu * by_index_twice)
    add_to(work.newton, 2, 3, -1.0 * by_tau * slopes.tau * x)
    add_to(work.newton, 3, 3, -1.0 * by_tau * slopes.tau_index * x)
