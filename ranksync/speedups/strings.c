/* For model/strings.py: finding bytes, copying spans, and sorting. */

#include "loops.h"

LOOP(count_byte) {
    Bytes data = arguments[0].bytes;
    uint8_t byte = arguments[1].number;
    int64_t count = 0;
    /* The compiler compares many bytes at once only if their count fits a byte too. */
    for (int64_t start = 0; start < data.size; start += 224) {
        uint8_t here = 0;
        for (int64_t at = start, end = least(start + 224, data.size); at < end; at++) here += data.at[at] == byte;
        count += here;
    }
    return count;
}

LOOP(find_byte) {
    Ints out = arguments[0].ints;
    Bytes data = arguments[1].bytes;
    uint8_t byte = arguments[2].number;
    int64_t count = 0;
    for (int64_t at = 0; at < data.size; at += 8) {
        for (uint64_t found = matches(data, at, byte); found; found &= found - 1) {
            REQUIRE(count < out.size);
            out.at[count++] = at + first_match(found);
        }
    }
    return count;
}

/* Counts all that it finds, and writes as many as there is room for. Zeros follow the data. */
LOOP(find_text) {
    Ints out = arguments[0].ints;
    Bytes data = arguments[1].bytes, text = arguments[2].bytes;
    REQUIRE(text.size);
    int64_t count = 0;
    for (int64_t word = 0; word < data.size; word += 8) {
        for (uint64_t found = matches(data, word, text.at[0]); found; found &= found - 1) {
            int64_t at = word + first_match(found), same = 1;
            while (same < text.size && byte_at(data, at + same) == text.at[same]) same++;
            if (same == text.size && count++ < out.size) out.at[count - 1] = at;
        }
    }
    return count;
}

LOOP(strip_spans) {
    Ints starts = arguments[0].ints, ends = arguments[1].ints;
    Bytes data = arguments[2].bytes, blanks = arguments[3].bytes;
    bool is_blank[256] = {false};
    for (int64_t n = 0; n < blanks.size; n++) is_blank[blanks.at[n]] = true;
    REQUIRE(ends.size == starts.size);
    for (int64_t row = 0; row < starts.size; row++) {
        int64_t start = starts.at[row], end = ends.at[row];
        REQUIRE(is_span(start, end, data.size));
        while (start < end && is_blank[data.at[start]]) start++;
        while (start < end && is_blank[data.at[end - 1]]) end--;
        starts.at[row] = start, ends.at[row] = end;
    }
    return 0;
}

LOOP(gather) {
    Bytes out = arguments[0].bytes, data = arguments[1].bytes;
    Ints starts = arguments[2].ints, ends = arguments[3].ints;
    REQUIRE(ends.size == starts.size);
    int64_t to = 0;
    for (int64_t row = 0; row < starts.size; row++) {
        REQUIRE(is_span(starts.at[row], ends.at[row], data.size));
        REQUIRE(append(out, &to, data, starts.at[row], ends.at[row]));
    }
    return to;
}

LOOP(gather_lines) {
    Bytes out = arguments[0].bytes, data = arguments[2].bytes;
    Ints offsets = arguments[1].ints, starts = arguments[3].ints, ends = arguments[4].ints;
    REQUIRE(ends.size == starts.size && offsets.size == starts.size + 1);
    int64_t to = offsets.at[0] = 0;
    for (int64_t row = 0; row < starts.size; row++) {
        REQUIRE(is_span(starts.at[row], ends.at[row], data.size));
        REQUIRE(append(out, &to, data, starts.at[row], ends.at[row]) && append_byte(out, &to, '\n'));
        offsets.at[row + 1] = to;
    }
    return to;
}

LOOP(take_offsets) {
    Ints out = arguments[0].ints, offsets = arguments[1].ints, rows = arguments[2].ints;
    REQUIRE(out.size == rows.size + 1);
    int64_t size = out.at[0] = 0;
    for (int64_t n = 0; n < rows.size; n++) {
        int64_t row = rows.at[n];
        REQUIRE(0 <= row && row < offsets.size - 1 && offsets.at[row] < offsets.at[row + 1]);
        out.at[n + 1] = size += offsets.at[row + 1] - offsets.at[row];
    }
    return size;
}

LOOP(take) {
    Bytes out = arguments[0].bytes, buffer = arguments[1].bytes;
    Ints offsets = arguments[2].ints, rows = arguments[3].ints;
    int64_t to = 0;
    for (int64_t n = 0; n < rows.size; n++) {
        int64_t row = rows.at[n];
        REQUIRE(is_string(buffer, offsets, row) && append(out, &to, buffer, offsets.at[row], offsets.at[row + 1]));
    }
    return to;
}

/* A string's first eight bytes as a number, which settles most comparisons. */
typedef struct { uint64_t prefix; int64_t row; } Entry;

static inline bool precedes(Entry a, Entry b, Bytes buffer, Ints offsets) {
    if (a.prefix != b.prefix) return a.prefix < b.prefix;
    int64_t start = offsets.at[a.row], length = offsets.at[a.row + 1] - start - 1;
    int64_t other_start = offsets.at[b.row], other_length = offsets.at[b.row + 1] - other_start - 1;
    int order = memcmp(buffer.at + start, buffer.at + other_start, least(length, other_length));
    return order ? order < 0 : length < other_length;
}

/* A merge sort, so that equal strings keep their order. */
LOOP(sort_strings) {
    Ints out = arguments[0].ints, offsets = arguments[2].ints;
    Bytes buffer = arguments[1].bytes;
    bool descending = arguments[3].number;
    int64_t count = out.size;
    for (int64_t row = 0; row < count; row++) REQUIRE(is_string(buffer, offsets, row));
    Entry *room = malloc((2 * count + 1) * sizeof *room), *from = room;
    if (!room) return OUT_OF_MEMORY;
    Entry *to = room + count;
    for (int64_t row = 0; row < count; row++) {
        uint64_t word = 0;
        memcpy(&word, buffer.at + offsets.at[row], least(offsets.at[row + 1] - offsets.at[row] - 1, 8));
        from[descending ? count - 1 - row : row] = (Entry){__builtin_bswap64(word), row};
    }
    for (int64_t run = 1; run < count; run *= 2) {
        for (int64_t start = 0; start < count; start += 2 * run) {
            int64_t middle = least(start + run, count), end = least(middle + run, count), left = start, right = middle;
            for (int64_t n = start; n < end; n++) {
                bool takes_right = left == middle || (right < end && precedes(from[right], from[left], buffer, offsets));
                to[n] = from[takes_right ? right++ : left++];
            }
        }
        Entry *merged = to;
        to = from, from = merged;
    }
    for (int64_t n = 0; n < count; n++) out.at[n] = from[descending ? count - 1 - n : n].row;
    free(room);
    return 0;
}
