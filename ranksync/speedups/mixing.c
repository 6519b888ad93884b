/* The entry points of the context-mixing coder: a list of numbers, and the gaps of a text.

   Each takes a stream, how many of its bytes it may use, and whether to read. Each returns the stream's length
   in bits, which both ends work out, so that none is sent. More bits than there was room for mean failure. */

#include "mixing.h"

#ifdef __linux__
#include <sys/mman.h>
#endif

/* Zeros that start on a cache line, or NULL. A hashed table misses the TLB at every look-up unless its pages are
   huge, so a large one asks for those. */
void *new_table(size_t size) {
    enum { LINE = 64, HUGE_PAGE = 1 << 21 };
    void *table;
    if (posix_memalign(&table, size < HUGE_PAGE ? LINE : HUGE_PAGE, size)) return NULL;
#ifdef MADV_HUGEPAGE
    if (size >= HUGE_PAGE) madvise(table, size, MADV_HUGEPAGE);
#endif
    return memset(table, 0, size);
}

static bool open_coder(Coder *coder, const Argument *arguments) {
    Bytes stream = arguments[0].bytes;
    int64_t room = arguments[1].number;
    if (!is_span(0, room, stream.size)) return false;
    *coder = (Coder){.stream = {stream.at, room}, .is_reading = arguments[2].number, .range = UINT32_MAX};
    for (int n = 0; n < 4 && coder->is_reading; n++) coder->low = coder->low << 8 | stream_byte(coder, n);
    return true;
}

/* An interval holds an aligned block of half its width, so the code stays inside whatever bits follow it. */
static int64_t close_coder(Coder *coder) {
    int spare = bit_length(coder->range) - 2;
    int64_t bits = 8 * coder->at + 32 - spare;
    if (!coder->is_reading) {
        uint32_t rounding = (1u << spare) - 1;
        if ((coder->low += rounding) < rounding) carry(coder);
        coder->low &= ~rounding;
        shift_byte(coder);
        shift_byte(coder);
    }
    return bits;
}

enum { NUMBER_COLUMNS = 3, LENGTH_BITS = 5, MODELLED_BITS = 4 };

typedef struct { uint16_t zeros, ones; } Tally;
typedef struct { Tally is_zero, length[1 << LENGTH_BITS], top[1 << LENGTH_BITS][1 << MODELLED_BITS]; } NumberModel;

/* The Krichevsky-Trofimov estimate, halved now and then so that it follows a drift. */
static int code_tallied(Coder *coder, Tally *tally, int bit) {
    bit = code_bit(coder, (2 * tally->ones + 1) * EVEN / (tally->zeros + tally->ones + 1), bit);
    tally->ones += bit, tally->zeros += !bit;
    if (tally->zeros + tally->ones > 1000) tally->zeros /= 2, tally->ones /= 2;
    return bit;
}

/* An Elias gamma code, whose length and leading bits are learnt. */
static uint32_t code_number(Coder *coder, NumberModel *model, uint32_t number) {
    if (code_tallied(coder, &model->is_zero, !number)) return 0;
    uint32_t node = 1, value = 1, length = bit_length(number) - 1;
    for (int n = LENGTH_BITS; n--;) node = 2 * node + code_tallied(coder, &model->length[node], length >> n & 1);
    length = node - (1 << LENGTH_BITS);
    for (int n = length; n--;) {
        int bit = number >> n & 1;
        bool is_modelled = value < 1 << MODELLED_BITS;
        bit = is_modelled ? code_tallied(coder, &model->top[length][value], bit) : code_bit(coder, EVEN, bit);
        value = 2 * value + bit;
    }
    return value;
}

/* Rows of numbers below 2^32, with a model for each column. */
LOOP(mixing_numbers) {
    Coder coder;
    Ints numbers = arguments[3].ints;
    int64_t columns = arguments[4].number;
    REQUIRE(open_coder(&coder, arguments) && 0 < columns && columns <= NUMBER_COLUMNS);
    REQUIRE(are_below(numbers, 1ll << 32));
    NumberModel models[NUMBER_COLUMNS] = {0};
    for (int64_t n = 0; n < numbers.size && coder.at <= coder.stream.size; n++)
        numbers.at[n] = code_number(&coder, &models[n % columns], numbers.at[n]);
    return close_coder(&coder);
}

/* What is done with a span of the text: matches may point into it; the model also learns it; it is a gap. */
enum { INDEX, PRIME, CODE, ACTIONS };
typedef struct { int64_t action, start, end, source; } Step;

/* The end of the primer, which trains the whole model. The rest only fills the counters, which is quicker. */
enum { TRAINED_BYTES = 1 << 15 };

static bool is_inside(Bytes text, int64_t start, int64_t end) {
    return start >= MARGIN && is_span(start, end, text.size - MARGIN);
}

static void take_steps(Model *model, Cursor *cursor, Coder *coder, const Step *step, const Step *end,
                       uint8_t *content, Ints line_sources, int64_t unprimed) {
    int64_t coded = 0, line = 0;
    for (; step < end; step++) {
        if (step->action == INDEX) {
            cursor_index(cursor, step->start, step->end);
            continue;
        }
        if (step->action == CODE && !coded) model_end_priming(model);
        cursor_move(cursor, step->start);
        if (step->source) cursor_follow(cursor, step->source);
        while (cursor->at < step->end) {
            if (coder->at > coder->stream.size) return;
            uint8_t *byte = cursor->text.at + cursor->at;
            if (step->action == PRIME && unprimed-- > TRAINED_BYTES) {
                model_count(model, cursor, *byte);
            } else if (step->action == PRIME) {
                model_code(model, cursor, NULL, *byte);
            } else {
                bool starts_line = !coded || byte[-1] == '\n';
                if (starts_line && line < line_sources.size && line_sources.at[line++])
                    cursor_follow(cursor, line_sources.at[line - 1]);
                *byte = content[coded] = model_code(model, cursor, coder, content[coded]);
                coded++;
            }
            cursor_advance(cursor);
        }
    }
}

/* Codes `content`, which is the gaps of `text` end to end, and fills them in. Both ends start with zeros in
   the gaps, so a match that runs into one sees the same at both. A source is where the follower starts, for
   a step or for each coded line; 0 leaves it alone. */
LOOP(mixing_text) {
    Coder coder;
    Bytes text = arguments[3].bytes, content = arguments[4].bytes;
    Ints plan = arguments[5].ints, line_sources = arguments[6].ints;
    REQUIRE(open_coder(&coder, arguments) && text.size <= INT32_MAX && plan.size % 4 == 0);
    const Step *steps = (const Step *)plan.at, *end = steps + plan.size / 4;
    int64_t totals[ACTIONS] = {0};
    for (const Step *step = steps; step < end; step++) {
        REQUIRE(0 <= step->action && step->action < ACTIONS && is_inside(text, step->start, step->end));
        REQUIRE(!step->source || is_inside(text, step->source, step->source));
        totals[step->action] += step->end - step->start;
    }
    for (int64_t n = 0; n < line_sources.size; n++)
        REQUIRE(!line_sources.at[n] || is_inside(text, line_sources.at[n], line_sources.at[n]));
    REQUIRE(totals[CODE] == content.size);

    /* About a way for each position and index, up to 16 MB. */
    int index_bits = least(most(bit_length(totals[INDEX] + totals[PRIME] + totals[CODE]) - 1, 8), 20);
    Cursor cursor = {.text = text, .index_bits = index_bits};
    cursor.index = new_table(sizeof *cursor.index << index_bits);
    Model *model = model_new(totals[PRIME] + totals[CODE]);
    bool has_memory = cursor.index && model;
    if (has_memory) take_steps(model, &cursor, &coder, steps, end, content.at, line_sources, totals[PRIME]);
    model_free(model);
    free(cursor.index);
    return has_memory ? close_coder(&coder) : OUT_OF_MEMORY;
}
