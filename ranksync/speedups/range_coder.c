/* For protocol/coding/range_coder.py, which explains the arithmetic. */

#include "loops.h"

enum { PRECISION = 24, TOTAL = 1 << PRECISION };

/* `point` is the encoder's lower end, or the decoder's offset from it. `at` counts words. */
typedef struct { uint64_t point, span; int64_t at; } State;

static State *state_in(Ints numbers) { return numbers.size == 3 ? (State *)numbers.at : NULL; }

/* Each row of `symbols` weights gives a row of one more edges. */
LOOP(range_edges) {
    Ints edges = arguments[0].ints;
    Floats weights = arguments[1].floats;
    int64_t symbols = arguments[2].number;
    REQUIRE(symbols > 0 && edges.size == weights.size / symbols * (symbols + 1));
    for (int64_t row = 0; row < weights.size / symbols; row++) {
        const double *weight = weights.at + row * symbols;
        int64_t *edge = edges.at + row * (symbols + 1);
        double total = 0, sum = 0;
        for (int64_t symbol = 0; symbol < symbols; symbol++) total += weight[symbol];
        double factor = (TOTAL - symbols) / total;
        for (int64_t symbol = 0; symbol < symbols; sum += weight[symbol++]) {
            double scaled = sum * factor;
            REQUIRE(scaled >= 0 && scaled <= TOTAL);
            edge[symbol] = (int64_t)scaled + symbol;
        }
        edge[symbols] = TOTAL;
    }
    return 0;
}

/* `words` has room for one more for each symbol. */
LOOP(range_narrow) {
    uint32_t *words = (uint32_t *)arguments[0].words.at;
    State *state = state_in(arguments[1].ints);
    Ints starts = arguments[2].ints, ends = arguments[3].ints;
    REQUIRE(state && ends.size == starts.size && is_span(0, state->at, arguments[0].words.size - starts.size));
    for (int64_t n = 0; n < starts.size; n++) {
        uint64_t unit = state->span >> PRECISION, step = unit * starts.at[n];
        state->span = unit * (ends.at[n] - starts.at[n]);
        if ((state->point += step) < step)
            for (int64_t at = state->at - 1; at >= 0 && !++words[at];) at--;
        if (!(state->span >> 32)) {
            words[state->at++] = state->point >> 32;
            state->point <<= 32, state->span <<= 32;
        }
    }
    return 0;
}

/* The odds are rows of `size` edges: one row for all symbols, or one for each. With a size of 0 they are
   each symbol's number of equal choices. Returns 0 if the code does not decode. */
LOOP(range_decode) {
    Ints out = arguments[0].ints, odds = arguments[3].ints;
    State *state = state_in(arguments[1].ints);
    Words words = arguments[2].words;
    int64_t size = arguments[4].number, stride = odds.size == size ? 0 : size;
    REQUIRE(state && state->at >= 0 && size != 1 && (odds.size == out.size * most(size, 1) || (size && !stride)));
    for (int64_t n = 0; n < out.size; n++) {
        uint64_t unit = state->span >> PRECISION;
        REQUIRE(unit);
        if (state->point / unit >= TOTAL) return 0;
        int64_t quantile = state->point / unit, symbol = 0, start, end;
        if (size) {
            const int64_t *edge = odds.at + n * stride;
            for (int64_t beyond = size - 1; beyond - symbol > 1;) {
                int64_t middle = (symbol + beyond) / 2;
                if (edge[middle] <= quantile) symbol = middle; else beyond = middle;
            }
            start = edge[symbol], end = edge[symbol + 1];
        } else {
            REQUIRE(0 < odds.at[n] && odds.at[n] <= TOTAL);
            int64_t share = TOTAL / odds.at[n], last = odds.at[n] - 1;
            symbol = least(quantile / share, last);
            start = symbol * share, end = symbol < last ? start + share : TOTAL;
        }
        out.at[n] = symbol;
        state->point -= unit * start;
        state->span = unit * (end - start);
        if (!(state->span >> 32)) {
            state->point = state->point << 32 | (state->at < words.size ? (uint32_t)words.at[state->at] : 0);
            state->span <<= 32, state->at++;
        }
    }
    return 1;
}
