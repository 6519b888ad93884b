"""An adaptive range code for symbols under up to two contexts.

The odds are counts with back-off: each context's counts are blended with the odds of the vaguer one, and the
vaguest are smoothed over neighbouring symbols. They are updated between blocks, not symbols, so that numpy
does the work. Every 16th symbol goes first, then each of their successors, and so on: a block is then a fair
sample of the column, and the symbol above is known.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from ranksync.arrays import Ints
from ranksync.protocol.coding.cells.wire_constants import (
    CONTEXT_CLASSES,
    CONTEXT_PRIOR,
    FIRST_BLOCK,
    LANES_STEP,
    LONGEST_BLOCK,
    ROOT_PRIOR,
    SMOOTHING,
)
from ranksync.protocol.coding.range_coder import Weights

Floats = NDArray[np.float64]

_LEARNING_BITS = 2.0  # about what it costs to learn the odds of one symbol


def code_symbols(
    symbols: Ints,
    alphabet: int,
    zero: int,
    contexts: list[Ints | None],
    code: Callable[[Ints, Weights], Ints],
) -> None:
    """Fill in `symbols` with what `code` gives for each block's positions and odds.

    A context of None is the symbol above. The symbol `zero` is often far likelier than its neighbours, so it
    is not smoothed.
    """
    counts = [np.zeros((CONTEXT_CLASSES**level, alphabet)) for level in range(len(contexts) + 1)]
    totals = [np.zeros((CONTEXT_CLASSES**level, 1)) for level in range(len(contexts) + 1)]
    for at in _blocks(len(symbols)):
        odds = _root_odds(counts[0][0], zero) / (totals[0][0] + ROOT_PRIOR)
        states = [np.zeros(len(at), np.int64)]
        for level, context in enumerate(contexts, 1):
            classes = above_classes(symbols[at - 1], at, alphabet) if context is None else context[at]
            states.append(states[-1] * CONTEXT_CLASSES + classes)
            odds = (counts[level][states[-1]] + CONTEXT_PRIOR * odds) / (
                totals[level][states[-1]] + CONTEXT_PRIOR
            )
        symbols[at] = code(at, odds)
        for level, state in enumerate(states):
            np.add.at(counts[level], (state, symbols[at]), 1.0)
            np.add.at(totals[level][:, 0], state, 1.0)


def above_classes(above: Ints, at: Ints, alphabet: int) -> Ints:
    """The context from the symbols above those positions. The first of each lane has a class of its own."""
    classes = above if alphabet < CONTEXT_CLASSES else above * (CONTEXT_CLASSES - 1) // alphabet
    return np.where(at % LANES_STEP == 0, CONTEXT_CLASSES - 1, classes)


def _blocks(count: int) -> Iterator[Ints]:
    coded = 0
    for step in range(LANES_STEP):
        remaining = np.arange(step, count, LANES_STEP)
        while len(remaining):
            size = min(coded // 3 + FIRST_BLOCK, LONGEST_BLOCK)
            yield (block := remaining[:size])
            remaining, coded = remaining[size:], coded + len(block)


def _root_odds(counts: Floats, zero: int) -> Floats:
    shares = counts * SMOOTHING
    if 0 <= zero < len(counts):
        shares[zero] = 0
    odds: Floats = counts - 2 * shares + ROOT_PRIOR / len(counts)
    odds[1:] += shares[:-1]
    odds[:-1] += shares[1:]
    return odds


def estimate_bits(symbols: Ints, weights: Floats, alphabet: int, states: Ints | None = None) -> float:
    """About what `code_symbols` would spend. It is the code length of a Dirichlet-multinomial in each state,
    whose prior is the overall odds.

    `symbols` is a sample, and each stands for its weight in symbols. The last must be of a nonzero residual.
    """
    # The cost of learning is that of the sample, scaled up. Full weights would make it look well learnt.
    thinning = float(weights[-1])
    weights = weights / thinning
    overall = np.bincount(symbols, weights, alphabet)
    seen = overall[overall > 0]
    learning = _LEARNING_BITS * len(seen) + np.log2(seen).sum() / 4 + np.log2(alphabet)
    if states is None:
        return thinning * float(learning + seen @ np.log2(seen.sum() / seen))
    counts = np.bincount(states * alphabet + symbols, weights)
    cells, totals = np.flatnonzero(counts), np.bincount(states, weights)
    priors, totals = CONTEXT_PRIOR * overall[cells % alphabet] / seen.sum(), totals[totals > 0]
    terms = _log_gamma(
        np.concatenate([totals + CONTEXT_PRIOR, priors, counts[cells] + priors, [CONTEXT_PRIOR]])
    )
    split = len(totals) + len(cells)
    return thinning * float(
        learning + (terms[:split].sum() - terms[split:-1].sum() - len(totals) * terms[-1]) / np.log(2)
    )


def _log_gamma(values: Floats) -> Floats:
    """By Stirling's series for log Gamma(x + 1), less log x. That is good to a few thousandths."""
    logarithms: Floats = (
        (values + 0.5) * np.log(values + 1) - values - 0.081 + 1 / (12 * values + 12) - np.log(values)
    )
    return logarithms
