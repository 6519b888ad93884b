/* For model/scan/delimited.py and store/formats/delimited/rows.py: where cells end, and the rows of CSV and TSV
   as items, ranks and values. */

#include "loops.h"

/* As in store/wire_constants.py and model/scan/delimited.py. */
enum { SEPARATOR = 0xFF, ROW_FLAGS = 0xF8, ROW_FLIPPED = 1, ROW_NO_CELLS = 2, ROW_NO_ITEM = 4 };
enum { QUOTING_ANY, QUOTING_ONE_LINE, QUOTING_NONE, QUOTING_PAIRED };
#define MAX_RANK ((uint64_t)1 << 60)

/* In the order of `_packed`. `item` counts the cells other than the rank, and `rank` is -1 for none. */
typedef struct { int64_t delimiter, quoting, skip, item, rank, quotes_items, quotes_ranks; } Shape;

static bool unpack(Ints packed, Shape *shape) {
    return packed.size * sizeof *packed.at == sizeof *shape && memcpy(shape, packed.at, sizeof *shape);
}

static inline bool is_line_end(uint8_t byte) { return byte == '\n' || byte == '\r'; }

/* What ends a cell. */
typedef struct { uint8_t delimiter; bool line_ends; } Stops;

static inline bool is_stop(uint8_t byte, Stops stops) {
    return byte == stops.delimiter || (stops.line_ends && is_line_end(byte));
}

/* The first from `at` on, whatever the quotes; or the end. */
static inline int64_t next_stop(Bytes data, int64_t at, Stops stops) {
    for (; at < data.size; at += 8) {
        uint64_t found = matches(data, at, stops.delimiter);
        if (stops.line_ends) found |= matches(data, at, '\n') | matches(data, at, '\r');
        if (found) return at + first_match(found);
    }
    return data.size;
}

/* Where a quoted cell that starts here ends, or 0 if none does. */
static inline int64_t quoted_end(Bytes data, int64_t at, Stops stops, int64_t quoting) {
    if (at == data.size || data.at[at] != '"' || quoting == QUOTING_NONE) return 0;
    while (++at < data.size) {
        if (quoting == QUOTING_ONE_LINE && is_line_end(data.at[at])) return 0;
        if (data.at[at] != '"') continue;
        if (++at == data.size || is_stop(data.at[at], stops)) return at;
        if (data.at[at] != '"') return 0;
    }
    return 0;
}

/* Where the cell that starts here ends. */
static inline int64_t cell_end(Bytes data, int64_t at, Stops stops, int64_t quoting) {
    if (quoting != QUOTING_PAIRED) {
        int64_t closed = quoted_end(data, at, stops, quoting);
        return closed ? closed : next_stop(data, at, stops);
    }
    for (bool is_quoted = false; at < data.size && (is_quoted || !is_stop(data.at[at], stops)); at++)
        is_quoted ^= data.at[at] == '"';
    return at;
}

/* `bounds` has a row for each delimiter that is wanted. `counts` gets the number of them in each record. */
LOOP(cut_records) {
    Ints bounds = arguments[0].ints, counts = arguments[1].ints, records = arguments[3].ints;
    Bytes data = arguments[2].bytes;
    Stops stops = {arguments[4].number, false};
    int64_t quoting = memchr(data.at, '"', data.size) ? arguments[5].number : QUOTING_NONE;
    int64_t rows = counts.size, wanted = rows ? bounds.size / rows : 0;
    REQUIRE(records.size == rows + 1);
    for (int64_t row = 0; row < rows; row++) {
        int64_t at = records.at[row], end = records.at[row + 1], count = 0;
        REQUIRE(is_span(at, end, data.size));
        for (; (at = cell_end((Bytes){data.at, end}, at, stops, quoting)) < end; at++)
            if (count++ < wanted) bounds.at[(count - 1) * rows + row] = at;
        counts.at[row] = count;
        for (; count < wanted; count++) bounds.at[count * rows + row] = end;
    }
    return 0;
}

static inline bool is_blank(Bytes data, int64_t start, int64_t end, uint8_t delimiter) {
    while (start < end && (data.at[start] == delimiter || data.at[start] == ' ' || data.at[start] == '\t')) start++;
    return start == end;
}

static inline bool needs_quotes(const uint8_t *text, int64_t length, uint8_t delimiter) {
    for (int64_t at = 0; at < length; at++)
        if (text[at] == delimiter || is_line_end(text[at]) || (text[at] == '"' && (!at || delimiter != '\t')))
            return true;
    return false;
}

static inline bool parse_rank(const uint8_t *text, int64_t length, bool is_quoted, int64_t *rank) {
    if (is_quoted) {
        if (length < 2 || text[0] != '"' || text[length - 1] != '"') return false;
        text++, length -= 2;
    }
    bool is_negative = length && text[0] == '-';
    text += is_negative, length -= is_negative;
    if (length < 1 || length > 19 || (text[0] == '0' && (length > 1 || is_negative))) return false;
    uint64_t value = 0;
    for (int64_t at = 0; at < length; at++) {
        if ((uint8_t)(text[at] - '0') > 9) return false;
        value = 10 * value + text[at] - '0';
    }
    *rank = is_negative ? -value : value;
    return value <= MAX_RANK;
}

/* Returns the number of rows. `is_sound` is cleared if one lacks its rank. */
LOOP(split_rows) {
    Bytes items = arguments[0].bytes, values = arguments[2].bytes, is_sound = arguments[5].bytes;
    Ints item_offsets = arguments[1].ints, value_offsets = arguments[3].ints, ranks = arguments[4].ints;
    Bytes data = arguments[6].bytes;
    Shape shape;
    REQUIRE(unpack(arguments[7].ints, &shape) && is_sound.size == 1);
    REQUIRE(item_offsets.size == ranks.size + 1 && value_offsets.size == ranks.size + 1);
    Stops stops = {shape.delimiter, true};
    int64_t rows = item_offsets.at[0] = value_offsets.at[0] = 0, to_skip = shape.skip;
    for (int64_t at = 0; at < data.size; at++) {
        if (is_line_end(data.at[at])) continue;
        int64_t item_to = item_offsets.at[rows], value_start = value_offsets.at[rows], value_to = value_start;
        int64_t row_start = at, rank = 0, unranked = 0, others = 0, flags = ROW_NO_ITEM;
        bool has_rank = false;
        for (int64_t column = 0;; column++, at++) {
            int64_t start = at, closed = quoted_end(data, at, stops, shape.quoting);
            at = closed ? closed : next_stop(data, at, stops);
            if (column == shape.rank) {
                has_rank = parse_rank(data.at + start, at - start, shape.quotes_ranks, &rank);
            } else if (unranked++ == shape.item) {
                int64_t item_start = item_to;
                if (!closed) REQUIRE(append(items, &item_to, data, start, at));
                for (int64_t in = start + 1; in < closed - 1; in += 1 + (data.at[in] == '"'))
                    REQUIRE(append_byte(items, &item_to, data.at[in]));
                bool gets_quotes =
                    shape.quotes_items || needs_quotes(items.at + item_start, item_to - item_start, shape.delimiter);
                flags = (closed != 0) != gets_quotes ? ROW_FLIPPED : 0;
            } else {
                if (others++) REQUIRE(append_byte(values, &value_to, SEPARATOR));
                REQUIRE(append(values, &value_to, data, start, at));
            }
            if (at == data.size || data.at[at] != shape.delimiter) break;
        }
        if (is_blank(data, row_start, at, shape.delimiter) || to_skip-- > 0) continue;
        if (!others) flags |= ROW_NO_CELLS;
        if (flags) {
            REQUIRE(append_byte(values, &value_to, 0));
            memmove(values.at + value_start + 1, values.at + value_start, value_to - value_start - 1);
            values.at[value_start] = ROW_FLAGS | flags;
        }
        REQUIRE(rows < ranks.size && append_byte(items, &item_to, '\n') && append_byte(values, &value_to, '\n'));
        if (!has_rank && shape.rank >= 0) is_sound.at[0] = false;
        ranks.at[rows] = has_rank ? rank : rows + 1;
        rows++;
        item_offsets.at[rows] = item_to;
        value_offsets.at[rows] = value_to;
    }
    return rows;
}

static inline bool append_rank(Bytes out, int64_t *to, int64_t rank, bool is_quoted) {
    enum { END = 24 };
    uint8_t room[64] = {0};
    int at = END;
    uint64_t rest = rank < 0 ? -(uint64_t)rank : (uint64_t)rank;
    do room[--at] = '0' + rest % 10; while (rest /= 10);
    if (rank < 0) room[--at] = '-';
    if (is_quoted) room[--at] = room[END] = '"';
    return append(out, to, (Bytes){room, sizeof room}, at, END + is_quoted);
}

static inline bool append_item(Bytes out, int64_t *to, Bytes items, int64_t start, int64_t end, bool is_quoted) {
    if (!is_quoted) return append(out, to, items, start, end);
    bool fits = append_byte(out, to, '"');
    for (int64_t at = start; at < end; at++)
        fits &= append_byte(out, to, items.at[at]) && (items.at[at] != '"' || append_byte(out, to, '"'));
    return fits && append_byte(out, to, '"');
}

/* The values and the ranks may be empty, for none. Returns the bytes written, or 0 for a malformed value. */
LOOP(join_rows) {
    Bytes out = arguments[0].bytes, items = arguments[1].bytes, values = arguments[3].bytes;
    Ints item_offsets = arguments[2].ints, value_offsets = arguments[4].ints, ranks = arguments[5].ints;
    Shape shape;
    int64_t to = 0;
    REQUIRE(unpack(arguments[6].ints, &shape) && (!ranks.size || ranks.size == item_offsets.size - 1));
    for (int64_t row = 0; row < item_offsets.size - 1; row++) {
        REQUIRE(is_string(items, item_offsets, row) && (!values.size || is_string(values, value_offsets, row)));
        int64_t item_start = item_offsets.at[row], item_end = item_offsets.at[row + 1] - 1;
        int64_t at = 0, end = 0, flags = ROW_NO_CELLS;
        if (values.size) {
            at = value_offsets.at[row], end = value_offsets.at[row + 1] - 1;
            flags = at < end && values.at[at] >= ROW_FLAGS && values.at[at] != SEPARATOR ? values.at[at++] : 0;
            if (flags & ROW_NO_CELLS && at < end) return 0;
        }
        bool has_cell = !(flags & ROW_NO_CELLS), has_item = !(flags & ROW_NO_ITEM), has_rank = ranks.size;
        /* In a row that is too short for their columns, the item and then the rank come last. */
        for (int64_t column = 0, unranked = 0; has_cell || has_item || has_rank; column++) {
            if (column) REQUIRE(append_byte(out, &to, shape.delimiter));
            if (has_rank && (column == most(shape.rank, 0) || !(has_cell || has_item))) {
                REQUIRE(append_rank(out, &to, ranks.at[row], shape.quotes_ranks));
                has_rank = false;
            } else if (has_item && (unranked++ == shape.item || !has_cell)) {
                bool gets_quotes =
                    shape.quotes_items || needs_quotes(items.at + item_start, item_end - item_start, shape.delimiter);
                REQUIRE(append_item(out, &to, items, item_start, item_end, gets_quotes != (flags & ROW_FLIPPED)));
                has_item = false;
            } else {
                int64_t start = at;
                while (at < end && values.at[at] != SEPARATOR) at++;
                REQUIRE(append(out, &to, values, start, at));
                has_cell = at++ < end;
            }
        }
        REQUIRE(append_byte(out, &to, '\n'));
    }
    return to;
}
