/* Finds the long spans of a new text that an old one has too. Only the writer runs this, so it is free to change.

   The old text is indexed at every block, of half the shortest copy, and the new one is probed at every byte.
   So each span that is long enough holds a whole block, and is found unless a like block has taken its slot. */

#include "mixing.h"

typedef struct { int64_t start, source, length; } Copy;

static int64_t agree_forward(const uint8_t *a, const uint8_t *b, int64_t limit) {
    int64_t n = 0;
    while (n + 8 <= limit && load64(a + n) == load64(b + n)) n += 8;
    while (n < limit && a[n] == b[n]) n++;
    return n;
}

static int64_t agree_backward(const uint8_t *a, const uint8_t *b, int64_t limit) {
    int64_t n = 0;
    while (n + 8 <= limit && load64(a - n - 8) == load64(b - n - 8)) n += 8;
    while (n < limit && a[-n - 1] == b[-n - 1]) n++;
    return n;
}

/* Words from all over the block, since the rows of one file often start alike. */
static uint64_t block_hash(const uint8_t *at, int64_t block) {
    uint64_t hash = 0;
    for (int64_t n = 0, step = most(block / 8, 8); n + 8 <= block; n += step)
        hash = (hash << 23 | hash >> 41) + load64(at + n) * 0x9E3779B97F4A7C15;
    return mixed(hash);
}

/* Fills `copies` in the new text's order, and returns their number. It stops searching once more than
   `most_left` bytes are left uncopied, since the caller then has no use for the result. */
LOOP(mixing_copies) {
    Copy *copies = (Copy *)arguments[0].ints.at;
    Bytes old = arguments[1].bytes, new = arguments[2].bytes;
    int64_t shortest = arguments[3].number, most_left = arguments[4].number, block = shortest / 2;
    REQUIRE(shortest >= 16 && old.size <= INT32_MAX && arguments[0].ints.size / 3 >= new.size / shortest);

    int64_t both = least(old.size, new.size), head = agree_forward(old.at, new.at, both);
    if (head < shortest) head = 0;
    int64_t tail = agree_backward(old.at + old.size, new.at + new.size, both - head);
    if (tail < shortest) tail = 0;
    int64_t count = 0, done = head, end = new.size - tail, left = 0, shift = 0;
    if (head) copies[count++] = (Copy){0, 0, head};

    if (end - done >= shortest && old.size >= shortest) {
        int bits = bit_length(old.size / block) + 1;
        uint32_t *blocks = calloc((size_t)1 << bits, sizeof *blocks);
        if (!blocks) return OUT_OF_MEMORY;
        for (int64_t at = (old.size / block - 1) * block; at >= 0; at -= block)
            blocks[block_hash(old.at + at, block) >> (64 - bits)] = at;
        for (int64_t at = done; at + block <= end && left + at - done - shortest <= most_left; at++) {
            /* Where the last copy would go on comes first, since that source is the cheapest to name. */
            int64_t sources[] = {at + shift, blocks[block_hash(new.at + at, block) >> (64 - bits)]};
            Copy best = {0, 0, 0};
            for (int n = 0; n < 2; n++) {
                int64_t source = sources[n];
                if (source >= old.size) continue;
                int64_t after = agree_forward(old.at + source, new.at + at, least(old.size - source, end - at));
                if (after < block) continue;
                int64_t before = agree_backward(old.at + source, new.at + at, least(source, at - done));
                if (before + after > best.length) best = (Copy){at - before, source - before, before + after};
            }
            if (best.length < shortest) continue;
            copies[count++] = best;
            left += best.start - done;
            shift = best.source - best.start;
            done = best.start + best.length;
            at = done - 1;
        }
        free(blocks);
    }
    if (tail) copies[count++] = (Copy){end, old.size - tail, tail};
    return count;
}
