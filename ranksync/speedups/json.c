/* For model/scan/json.py and store/formats/json/rows.py: the structure of JSON, its grammar, and its rows. */

#include "loops.h"

/* Counts all that it finds, and writes as many as there is room for. */
LOOP(find_outside_strings) {
    enum { WANTED = 1, QUOTE = 2, BACKSLASH = 4 };
    Ints out = arguments[0].ints;
    Bytes data = arguments[1].bytes, alphabet = arguments[2].bytes;
    uint8_t kinds[256] = {['"'] = QUOTE, ['\\'] = BACKSLASH};
    for (int64_t n = 0; n < alphabet.size; n++) kinds[alphabet.at[n]] |= WANTED;
    int64_t count = 0;
    bool is_inside = false;
    for (int64_t at = 0; at < data.size; at++) {
        uint8_t kind = kinds[data.at[at]];
        if (!kind) continue;
        if (kind == BACKSLASH) at += escapes(data, at);
        else if (kind == QUOTE) is_inside = !is_inside;
        else if (!is_inside && count++ < out.size) out.at[count - 1] = at;
    }
    return count;
}

/* The functions of the grammar take the offset where a token starts. They return where it ends, or BAD. */
enum { BAD = -1 };

static inline int64_t past_space(Bytes text, int64_t at) {
    while (is_space(byte_at(text, at))) at++;
    return at;
}

static inline int64_t digits_end(Bytes text, int64_t at) {
    if (!is_digit(byte_at(text, at))) return BAD;
    while (is_digit(byte_at(text, at))) at++;
    return at;
}

static inline int64_t word_end(Bytes text, int64_t at, const char *word) {
    int64_t end = at + strlen(word);
    return is_span(at, end, text.size) && !memcmp(text.at + at, word, end - at) ? end : BAD;
}

static inline int64_t string_end(Bytes text, int64_t at) {
    if (byte_at(text, at++) != '"') return BAD;
    for (uint8_t byte; (byte = byte_at(text, at++)) != '"';) {
        if (byte < ' ') return BAD;
        if (byte != '\\') continue;
        byte = byte_at(text, at++);
        if (!byte || !strchr("\"\\/bfnrtu", byte)) return BAD;
        for (int n = 0; n < 4 * (byte == 'u'); n++) {
            uint8_t digit = byte_at(text, at++);
            if (!is_digit(digit) && (uint8_t)((digit | 0x20) - 'a') > 5) return BAD;
        }
    }
    return at;
}

static inline int64_t number_end(Bytes text, int64_t at) {
    at += byte_at(text, at) == '-';
    at = byte_at(text, at) == '0' ? at + 1 : digits_end(text, at);
    if (byte_at(text, at) == '.') at = digits_end(text, at + 1);
    if ((byte_at(text, at) | 0x20) != 'e') return at;
    uint8_t sign = byte_at(text, ++at);
    return digits_end(text, at + (sign == '-' || sign == '+'));
}

static inline int64_t scalar_end(Bytes text, int64_t at) {
    switch (byte_at(text, at)) {
    case '"': return string_end(text, at);
    case 't': return word_end(text, at, "true");
    case 'f': return word_end(text, at, "false");
    case 'n': return word_end(text, at, "null");
    default: return number_end(text, at);
    }
}

/* Python's own additions to JSON. */
static int64_t non_finite_end(Bytes text, int64_t at) {
    return most(word_end(text, at, "NaN"), word_end(text, at + (byte_at(text, at) == '-'), "Infinity"));
}

/* From the start of an object's member to the start of its value. */
static inline int64_t past_name(Bytes text, int64_t at) {
    at = past_space(text, string_end(text, at));
    return byte_at(text, at) == ':' ? past_space(text, at + 1) : BAD;
}

/* `closers` is the stack of open containers. It has room for one for each byte of the text. */
static bool is_value(Bytes text, uint8_t *closers) {
    for (int64_t at = 0, depth = 0;;) {
        uint8_t opener = byte_at(text, at);
        if (opener == '[' || opener == '{') {
            closers[depth++] = opener == '[' ? ']' : '}';
            at = past_space(text, at + 1);
            if (byte_at(text, at) != closers[depth - 1]) {
                if (opener == '{') at = past_name(text, at);
                continue;
            }
        } else {
            int64_t end = scalar_end(text, at);
            if ((at = end == BAD ? non_finite_end(text, at) : end) == BAD) return false;
        }
        while (depth && byte_at(text, at = past_space(text, at)) == closers[depth - 1]) at++, depth--;
        if (!depth) return at == text.size;
        if (byte_at(text, at) != ',') return false;
        at = past_space(text, at + 1);
        if (closers[depth - 1] == '}') at = past_name(text, at);
    }
}

static inline Bytes string_at(Bytes buffer, Ints offsets, int64_t row) {
    return (Bytes){buffer.at + offsets.at[row], offsets.at[row + 1] - offsets.at[row] - 1};
}

LOOP(are_json_values) {
    Bytes out = arguments[0].bytes, buffer = arguments[1].bytes;
    Ints offsets = arguments[2].ints;
    for (int64_t row = 0; row < out.size; row++) REQUIRE(is_string(buffer, offsets, row));
    uint8_t *closers = malloc(buffer.size + 1);
    if (!closers) return OUT_OF_MEMORY;
    for (int64_t row = 0; row < out.size; row++) out.at[row] = is_value(string_at(buffer, offsets, row), closers);
    free(closers);
    return 0;
}

/* As in store/wire_constants.py. */
enum { ITEM = 1, RANK = 2, LITERAL_ITEM = 3, FIELD = 4, SEPARATOR = 0xFF };

static inline int64_t rank_end(Bytes text, int64_t at, int64_t *rank) {
    enum { MOST_DIGITS = 18 };
    bool is_negative = byte_at(text, at) == '-';
    int64_t start = at + is_negative, end = digits_end(text, start);
    if (end == BAD || end - start > MOST_DIGITS || (text.at[start] == '0' && end > at + 1)) return BAD;
    for (*rank = 0; start < end; start++) *rank = 10 * *rank + text.at[start] - '0';
    if (is_negative) *rank = -*rank;
    return end;
}

/* An item that is a string loses its quotes, and keeps its escapes. */
LOOP(split_json_rows) {
    Bytes items = arguments[0].bytes, values = arguments[2].bytes, fits = arguments[5].bytes;
    Ints item_offsets = arguments[1].ints, value_offsets = arguments[3].ints, ranks = arguments[4].ints;
    Bytes buffer = arguments[6].bytes, template = arguments[8].bytes;
    Ints offsets = arguments[7].ints;
    REQUIRE(ranks.size == fits.size && item_offsets.size == fits.size + 1 && value_offsets.size == fits.size + 1);
    item_offsets.at[0] = value_offsets.at[0] = 0;
    for (int64_t row = 0; row < fits.size; row++) {
        REQUIRE(is_string(buffer, offsets, row));
        Bytes text = string_at(buffer, offsets, row);
        int64_t item_to = item_offsets.at[row], value_to = value_offsets.at[row], at = 0, rank = 0;
        for (int64_t n = 0; n < template.size && at != BAD; n++) {
            uint8_t slot = template.at[n];
            int64_t start = at;
            if (slot > FIELD) {
                at = byte_at(text, at) == slot ? at + 1 : BAD;
            } else if (slot == RANK) {
                at = rank_end(text, at, &rank);
            } else if (slot != FIELD) {
                bool is_quoted = slot == ITEM;
                at = is_quoted ? string_end(text, at) : number_end(text, at);
                if (at != BAD) REQUIRE(append(items, &item_to, text, start + is_quoted, at - is_quoted));
            } else if ((at = scalar_end(text, at)) != BAD) {
                if (value_to > value_offsets.at[row]) REQUIRE(append_byte(values, &value_to, SEPARATOR));
                REQUIRE(append(values, &value_to, text, start, at));
            }
        }
        if (!(fits.at[row] = at == text.size)) item_to = item_offsets.at[row], value_to = value_offsets.at[row], rank = 0;
        REQUIRE(append_byte(items, &item_to, '\n') && append_byte(values, &value_to, '\n'));
        item_offsets.at[row + 1] = item_to, value_offsets.at[row + 1] = value_to, ranks.at[row] = rank;
    }
    return 0;
}
