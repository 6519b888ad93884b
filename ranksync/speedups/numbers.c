/* For model/table/numbers.py: reading and spelling numbers in a style. */

#include "loops.h"

enum { MOST_DIGITS = 17, MOST_PADDING = 64, MOST_CLOCK_PARTS = 8, BOTH_SIGNS = 2 };

/* A number is spelt around the end of its whole part, with this much room on either side. */
enum { ANCHOR = 128 };

/* The fields of `NumberStyle`, in the order of `_packed`. */
typedef struct {
    int64_t skip, sign, width, digits, thousands, point, scale, decimals, ceiling, clock_parts;
    struct { int64_t separator, radix; } clock[MOST_CLOCK_PARTS];
} Style;

static const int64_t POWERS[MOST_DIGITS + 1] = {
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17,
};
#define LIMIT POWERS[MOST_DIGITS]

static bool unpack(Ints packed, Style *style) {
    if (packed.size * sizeof *packed.at > sizeof *style) return false;
    memset(style, 0, sizeof *style);
    memcpy(style, packed.at, packed.size * sizeof *packed.at);
    if (!is_span(0, style->clock_parts, MOST_CLOCK_PARTS)) return false;
    for (int part = 0; part < style->clock_parts; part++)
        if (style->clock[part].radix < 1) return false;
    return is_span(style->decimals, style->scale, MOST_DIGITS) && is_span(0, style->width, MOST_PADDING) &&
           is_span(1, style->digits, MOST_PADDING);
}

typedef struct { int64_t before, after; } Extent;

static inline Extent spell(int64_t value, const Style *style, uint8_t *anchor) {
    uint64_t rest = value < 0 ? -value : value;
    int64_t before = 0, after = 3 * style->clock_parts;
    if (style->scale) {
        uint8_t *point = anchor + after;
        int64_t decimals = style->scale;
        for (int place = style->scale; place; place--, rest /= 10) point[place] = '0' + rest % 10;
        while (decimals > style->decimals && point[decimals] == '0') decimals--;
        *point = style->point;
        after += decimals + (decimals > 0);
    }
    for (int part = style->clock_parts - 1; part >= 0; part--) {
        uint64_t group = rest % style->clock[part].radix;
        rest /= style->clock[part].radix;
        anchor[3 * part] = style->clock[part].separator;
        anchor[3 * part + 1] = '0' + group / 10;
        anchor[3 * part + 2] = '0' + group % 10;
    }
    const int64_t fewest = style->digits, thousands = style->thousands;
    for (int digits = 0; rest || digits < fewest; digits++, rest /= 10) {
        if (thousands && digits && digits % 3 == 0) anchor[-++before] = thousands;
        anchor[-++before] = '0' + rest % 10;
    }
    if (value < 0 || (value > 0 && style->sign == BOTH_SIGNS)) anchor[-++before] = value < 0 ? '-' : '+';
    while (before < style->width) anchor[-++before] = ' ';
    return (Extent){before, after};
}

/* Returns the bytes written. */
LOOP(spell_numbers) {
    Bytes out = arguments[0].bytes;
    Ints offsets = arguments[1].ints, values = arguments[2].ints;
    Style style;
    REQUIRE(unpack(arguments[3].ints, &style) && offsets.size == values.size + 1);
    uint8_t room[2 * ANCHOR] = {0};
    int64_t to = offsets.at[0] = 0;
    for (int64_t row = 0; row < values.size; row++) {
        Extent extent = spell(most(least(values.at[row], LIMIT - 1), 1 - LIMIT), &style, room + ANCHOR);
        REQUIRE(append(out, &to, (Bytes){room, sizeof room}, ANCHOR - extent.before, ANCHOR + extent.after));
        REQUIRE(append_byte(out, &to, '\n'));
        offsets.at[row + 1] = to;
    }
    return to;
}

/* The value of up to `count` digits from `*at` on, which is moved past them. */
static inline uint64_t read_digits(Bytes data, int64_t *at, int64_t end, int count, uint8_t thousands) {
    uint64_t value = 0;
    for (; count && *at < end; count--) {
        int64_t ahead = *at + (thousands && data.at[*at] == thousands);
        if (ahead >= end || !is_digit(data.at[ahead])) break;
        value = 10 * value + data.at[ahead] - '0';
        *at = ahead + 1;
    }
    return value;
}

static inline int64_t digit_run(Bytes data, int64_t at, int64_t end, int64_t skip) {
    for (; at < end; at++)
        if (is_digit(data.at[at]) && !is_digit(byte_at(data, at - 1)) && !skip--) break;
    return at;
}

/* Everything after the whole part is read leniently. The spelling decides whether it was right. */
static inline uint64_t with_tail(uint64_t value, Bytes data, int64_t at, int64_t end, const Style *style) {
    for (int part = 0; part < style->clock_parts; part++) {
        int64_t group = at + 1;
        value = value * style->clock[part].radix + read_digits(data, &group, end, 2, 0);
        at = least(at + 3, end);
    }
    if (!style->scale) return value;
    int64_t start = at = byte_at(data, at) == style->point ? at + 1 : end;
    uint64_t fraction = read_digits(data, &at, end, style->scale, 0);
    return value * POWERS[style->scale] + fraction * POWERS[style->scale - (at - start)];
}

LOOP(read_numbers) {
    Ints values = arguments[0].ints, firsts = arguments[1].ints, lasts = arguments[2].ints;
    Ints starts = arguments[4].ints, ends = arguments[5].ints;
    Bytes data = arguments[3].bytes;
    Style style;
    int64_t rows = values.size;
    REQUIRE(unpack(arguments[6].ints, &style));
    REQUIRE(firsts.size == rows && lasts.size == rows && starts.size == rows && ends.size == rows);
    /* Bare digits with no zero in front spell themselves. */
    bool is_bare = !(style.width || style.digits > 1 || style.thousands || style.scale || style.clock_parts ||
                     style.sign == BOTH_SIGNS);
    uint8_t room[2 * ANCHOR];
    for (int64_t row = 0; row < rows; row++) {
        int64_t start = starts.at[row], end = ends.at[row];
        REQUIRE(is_span(start, end, data.size));
        values.at[row] = 0;
        firsts.at[row] = lasts.at[row] = end;
        int64_t first = digit_run(data, start, end, style.skip), anchor = first;
        if (first == end) continue;
        uint64_t whole = read_digits(data, &anchor, end, MOST_DIGITS, style.thousands);
        uint64_t magnitude = with_tail(whole < (uint64_t)style.ceiling ? whole : 0, data, anchor, end, &style);
        if (magnitude >= (uint64_t)LIMIT) continue;
        int64_t value = style.sign && first > start && data.at[first - 1] == '-' ? -magnitude : magnitude;
        Extent extent = {anchor - first + (value < 0), 0};
        if (!is_bare || data.at[first] == '0') {
            extent = spell(value, &style, room + ANCHOR);
            if (anchor - extent.before < start || anchor + extent.after > end) continue;
            const uint8_t *spelt = room + ANCHOR - extent.before;
            if (memcmp(spelt, data.at + anchor - extent.before, extent.before + extent.after)) continue;
        }
        values.at[row] = value;
        firsts.at[row] = anchor - extent.before;
        lasts.at[row] = anchor + extent.after;
    }
    return 0;
}
