/* For model/table/fields.py and table.py: cutting records into cells, and joining them again. */

#include "loops.h"

/* Counts all that it finds, and writes as many as there is room for. */
LOOP(markup_cuts) {
    Ints out = arguments[0].ints;
    Bytes data = arguments[1].bytes;
    /* The last space, which becomes a cut if `="` follows, and its place among the cuts. -1 once it is one. */
    int64_t space = byte_at(data, 0) == '\n' ? -1 : 0, place = 0, count = 0;
    static const bool matters[256] = {[' '] = true, ['='] = true, ['<'] = true, ['\n'] = true};
    for (int64_t at = 0; at < data.size; at++) {
        uint8_t byte = data.at[at];
        if (!matters[byte]) continue;
        if (byte == ' ') {
            space = at, place = count;
        } else if (byte == '=') {
            if (space < 0 || byte_at(data, at + 1) != '"') continue;
            if (count++ < out.size) {
                for (int64_t n = count - 1; n > place; n--) out.at[n] = out.at[n - 1];
                out.at[place] = space;
            }
            space = -1;
        } else if (byte == '\n' || (byte_at(data, at - 1) == '>' && byte_at(data, at + 1) != '/')) {
            if (count++ < out.size) out.at[count - 1] = at;
        }
    }
    return count;
}

/* In JSON each cut is outside strings, so the search for the colon after a name can start there. */
LOOP(label_cuts) {
    Ints labels = arguments[0].ints, cuts = arguments[2].ints, records = arguments[3].ints;
    Bytes data = arguments[1].bytes, hashes = arguments[4].bytes;
    int64_t longest = arguments[5].number;
    bool is_json = arguments[6].number;
    REQUIRE(labels.size == cuts.size && hashes.size == 256 && are_below(cuts, data.size));
    for (int64_t n = 0, record = 0; n < cuts.size; n++) {
        int64_t at = cuts.at[n], limit = least(at + longest, n + 1 < cuts.size ? cuts.at[n + 1] : data.size);
        while (record < records.size && records.at[record] <= at) record++;
        if (record < records.size) limit = least(limit, records.at[record]);
        uint8_t sum = -hashes.at[data.at[at]]; /* the byte at the cut is no part of the name */
        for (bool is_inside = false; at < limit; at++) {
            uint8_t byte = data.at[at];
            if (hashes.at[byte]) {
                sum += hashes.at[byte];
            } else if (!is_json) {
                if ((byte == ':' || byte == '=' || byte == '>') && byte_at(data, at + 1) != '/') break;
            } else if (byte == ':' && !is_inside) {
                break;
            } else {
                is_inside ^= byte == '"';
                at += byte == '\\' && escapes(data, at);
            }
        }
        labels.at[n] = at < limit ? sum : 0;
    }
    return 0;
}

LOOP(text_spans) {
    Ints firsts = arguments[0].ints, lasts = arguments[1].ints, starts = arguments[3].ints, ends = arguments[4].ints;
    Bytes data = arguments[2].bytes;
    int64_t lead = arguments[5].number, trail = arguments[6].number, most_blanks = arguments[7].number;
    REQUIRE(ends.size == starts.size && firsts.size == starts.size && lasts.size == starts.size);
    for (int64_t row = 0; row < starts.size; row++) {
        int64_t start = starts.at[row], end = ends.at[row], first = start, last = end;
        REQUIRE(is_span(start, end, data.size));
        while (last > start && end - last < most_blanks && is_space(data.at[last - 1])) last--;
        while (first < last && first - start < most_blanks && is_space(data.at[first])) first++;
        firsts.at[row] = first = least(first + lead, last);
        lasts.at[row] = most(last - trail, first);
    }
    return 0;
}

LOOP(forms) {
    Bytes out = arguments[0].bytes, data = arguments[2].bytes, has_payload = arguments[7].bytes;
    Ints offsets = arguments[1].ints, starts = arguments[3].ints, firsts = arguments[4].ints;
    Ints lasts = arguments[5].ints, ends = arguments[6].ints;
    int64_t rows = has_payload.size;
    REQUIRE(starts.size == rows && firsts.size == rows && lasts.size == rows && ends.size == rows);
    REQUIRE(offsets.size == rows + 1);
    int64_t to = offsets.at[0] = 0;
    for (int64_t row = 0; row < rows; row++) {
        int64_t start = starts.at[row], first = firsts.at[row], last = lasts.at[row], end = ends.at[row];
        REQUIRE(is_span(start, first, data.size) && append(out, &to, data, start, first));
        REQUIRE(is_span(last, end, data.size) && append(out, &to, data, last, end));
        REQUIRE(append_byte(out, &to, has_payload.at[row] ? end - last + 1 : 0) && append_byte(out, &to, '\n'));
        offsets.at[row + 1] = to;
    }
    return to;
}

static uint8_t *copied(uint8_t *to, const uint8_t *from, int64_t length) {
    if (length > 2) return (uint8_t *)memcpy(to, from, length) + length;
    if (length) to[0] = from[0], to[length - 1] = from[length - 1];
    return to + length;
}

/* Writes one field of each row at that row's cursor, and moves the cursor on. With no room at all, it only
   moves the cursors, which measures the rows. */
LOOP(join_field) {
    Bytes out = arguments[0].bytes, forms = arguments[2].bytes, payloads = arguments[4].bytes;
    Ints cursors = arguments[1].ints, form_offsets = arguments[3].ints, payload_offsets = arguments[5].ints;
    for (int64_t row = 0; row < cursors.size; row++) {
        REQUIRE(is_string(forms, form_offsets, row) && is_string(payloads, payload_offsets, row));
        const uint8_t *form = forms.at + form_offsets.at[row];
        int64_t length = form_offsets.at[row + 1] - form_offsets.at[row] - 1;
        int64_t mark = length ? form[--length] : 0, before = most(length - most(mark - 1, 0), 0);
        int64_t payload_length = mark ? payload_offsets.at[row + 1] - payload_offsets.at[row] - 1 : 0;
        int64_t start = cursors.at[row], end = cursors.at[row] += length + payload_length;
        if (!out.size) continue;
        REQUIRE(is_span(start, end, out.size));
        uint8_t *to = copied(out.at + start, form, before);
        to = copied(to, payloads.at + payload_offsets.at[row], payload_length);
        copied(to, form + before, length - before);
    }
    return 0;
}
