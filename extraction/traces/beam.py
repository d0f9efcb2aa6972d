"""The compiled beam search."""

import math

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.extraction.traces.compiled import kernel

#: A segment's events; 0 is none.
_JUMP, _SKIP = 1, 2
#: Histories this far behind the best are dropped. It exceeds the cost of a jump.
_BEAM = 24.0
#: Real traps change each other's amplitude by about this share.
COUPLING = 0.01


@kernel
def _switching(rates: Array, step: float, stay: Array, flip: Array) -> None:
    """Per trap and state, the costs of staying and of flipping over one time step."""
    for k in range(len(rates)):
        total = rates[k, 0] + rates[k, 1]
        mixed = -math.expm1(-total * step) / total
        for side in range(2):
            stay[k, side] = -math.log1p(-rates[k, side] * mixed)
            flip[k, side] = -math.log(rates[k, side] * mixed)


@kernel
def _offer(pool: Array, size: int, entry: tuple[float, ...]) -> int:
    """Add (cost, state, baseline, variance, parent, event), unless a like history is better."""
    worst = 0
    for j in range(size):
        if pool[j, 1] == entry[1] and (pool[j, 2] - entry[2]) ** 2 < pool[j, 3] + entry[3]:
            worst = j
            break
        if pool[j, 0] > pool[worst, 0]:
            worst = j
    else:
        if size < len(pool):
            worst, size = size, size + 1
            pool[worst, 0] = np.inf
    if entry[0] < pool[worst, 0]:
        for column in range(6):
            pool[worst, column] = entry[column]
    return size


@kernel
def _search(
    table: Array, amplitudes: Array, rates: Array, masks: Index, width: int, sigma: float
) -> tuple[float, Index, Index]:
    count, traps = table.shape[1], len(amplitudes)
    mean, length, gap, pace, variance, wander, to_jump, to_skip = (
        table[0], table[1], table[2], table[3], table[4], table[5], table[6], table[7]
    )  # fmt: skip
    level = np.zeros(1 << traps)
    for s in range(1 << traps):
        for k in range(traps):
            level[s] += amplitudes[k] * (s >> k & 1)
    stay, flip, held = np.zeros((traps, 2)), np.zeros((traps, 2)), np.zeros((traps, 2))
    extra, unused = np.zeros(traps), np.zeros((traps, 2))
    old, new = np.zeros((width, 6)), np.zeros((width, 6))
    back = np.zeros((count, width, 3), dtype=np.uint8)
    last_gap, last_pace, size = -1.0, -1.0, 0
    for i in range(count):
        if abs(gap[i] - last_gap) > 0.02 * last_gap:
            last_gap = gap[i]
            _switching(rates, last_gap, stay, flip)
        if abs(pace[i] - last_pace) > 0.02 * last_pace:
            last_pace = pace[i]
            _switching(rates, last_pace, held, unused)
        old, new, before, size, best = new, old, size, 0, np.inf
        for s in range(1 << traps if i == 0 else 0):
            cost = 0.0
            for k in range(traps):
                side = s >> k & 1
                cost += held[k, side] * (length[0] - 1) + math.log1p(
                    rates[k, side] / rates[k, 1 - side]
                )
            size = _offer(new, size, (cost, float(s), mean[0] - level[s], variance[0], 0.0, 0.0))
            if to_skip[0] < np.inf:  # a spike in the first sample says nothing of the baseline
                vague = (
                    cost + to_skip[0] - 3,
                    float(s),
                    mean[min(1, count - 1)] - level[s],
                    1e3 * sigma**2,
                    0.0,
                    2.0,
                )
                size = _offer(new, size, vague)
        for p in range(before):
            state, baseline = int(old[p, 1]), old[p, 2]
            base = old[p, 0]
            for k in range(traps):
                side = state >> k & 1
                base += stay[k, side] + held[k, side] * (length[i] - 1)
                extra[k] = (
                    flip[k, side]
                    - stay[k, side]
                    + (held[k, 1 - side] - held[k, side]) * (length[i] - 1)
                )
            prior = old[p, 3] + wander[i]
            norm = 0.5 * math.log(2 * math.pi * (prior + variance[i]))
            if base + to_skip[i] < best + _BEAM:
                best = min(best, base + to_skip[i])
                size = _offer(
                    new, size, (base + to_skip[i], float(state), baseline, prior, float(p), 2.0)
                )
            for m in range(len(masks)):
                cost, target = base, state ^ masks[m]
                for k in range(traps):
                    cost += extra[k] * (masks[m] >> k & 1)
                if cost + min(norm, to_jump[i]) > best + _BEAM:
                    continue
                miss = mean[i] - level[target] - baseline
                loose = prior + (COUPLING * (level[target] - level[state])) ** 2
                spread = loose + variance[i]
                plain = cost + norm + miss * miss / (2 * spread)
                if plain < best + _BEAM:
                    if loose > 1.1 * prior:
                        plain += 0.5 * math.log(2 * math.pi * spread) - norm
                    best, gain = min(best, plain), loose / spread
                    size = _offer(
                        new,
                        size,
                        (
                            plain,
                            float(target),
                            baseline + gain * miss,
                            gain * variance[i],
                            float(p),
                            0.0,
                        ),
                    )
                # Recovery only raises the current, so a jump down is rarer than any jump up.
                cost += to_jump[i] if miss > 0 else max(to_jump[i], math.log(count) + 6) + 2
                if m <= traps and miss * miss > 4 * spread and cost < best + _BEAM:
                    cost += math.log(4 * (abs(miss) + sigma))
                    best = min(best, cost)
                    size = _offer(
                        new,
                        size,
                        (cost, float(target), baseline + miss, variance[i], float(p), 1.0),
                    )
        # Sort, so that the next round's bound tightens at once, and drop the hopeless.
        for a in range(1, size):
            b = a
            while b and new[b, 0] < new[b - 1, 0]:
                for column in range(6):
                    new[b, column], new[b - 1, column] = new[b - 1, column], new[b, column]
                b -= 1
        while new[size - 1, 0] > new[0, 0] + _BEAM:
            size -= 1
        for j in range(size):
            back[i, j, 0], back[i, j, 1], back[i, j, 2] = (
                int(new[j, 4]),
                int(new[j, 1]),
                int(new[j, 5]),
            )
    states, events, j = np.zeros(count, dtype=np.intp), np.zeros(count, dtype=np.intp), 0
    for i in range(count - 1, -1, -1):
        states[i], events[i], j = back[i, j, 1], back[i, j, 2], int(back[i, j, 0])
    return new[0, 0], states, events
