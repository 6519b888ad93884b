/* Walks the text for the context-mixing model: it keeps track of words, fields and numbers, and moves the match
   models that guess the next byte. It knows no format, only which bytes tend to part things. */

#include "mixing.h"

/* Bytes before a position that each index hashes: the start of a name, a name, and most of a row. */
static const int INDEX_ORDERS[INDEXES] = {4, 8, 24};

enum {
    RESUMER_PATIENCE = 11,  /* the evidence on which the follower goes back to the line that was due: little */
    LONGEST_PATIENCE = 22,  /* and to any other place: more, since rows share their boilerplate */
    LONGEST_VERIFIED = 48,  /* within MARGIN */
    BINARY_REACH = 64,      /* bytes after a zero byte that count as binary */
    LEAD_IN = 256,          /* the most that is read again before a gap, to find the place in the line */
    FIELD_REACH = 48,       /* how far a match model looks for the end of its field */
    LINE_REACH = 512,       /* and of its line. This bounds the time of a byte. */
};

/* How strongly a byte parts the text. */
enum { IN_WORD, PARTS_WORDS, PARTS_FIELDS, PARTS_LINES };

static inline bool is_letter(int byte) { return (unsigned)(byte | 32) - 'a' < 26 || byte > 127; }
static inline bool is_separator(int byte) { return byte == ',' || byte == '\t' || byte == '|' || byte == ';'; }

static inline int parting(int byte) {
    if (is_digit(byte) || is_letter(byte)) return IN_WORD;
    if (byte == '\n') return PARTS_LINES;
    return is_separator(byte) || byte == '"' || byte == '<' ? PARTS_FIELDS : PARTS_WORDS;
}

/* ---- The index ---- */

static inline uint32_t *bucket(const Cursor *cursor, int64_t at, int index) {
    const uint8_t *end = cursor->text.at + at;
    int order = INDEX_ORDERS[index];
    uint64_t key = load64(end - 8) >> 8 * most(8 - order, 0);
    for (int back = 16; back <= order; back += 8) key = key * 0x9E3779B97F4A7C15 + (load64(end - back) ^ key >> 32);
    return cursor->index[hash_pair(index, key) >> (32 - cursor->index_bits)];
}

static inline void insert(uint32_t *ways, int64_t at) {
    for (int way = WAYS - 1; way; way--) ways[way] = ways[way - 1];
    ways[0] = at;
}

void cursor_index(Cursor *cursor, int64_t start, int64_t end) {
    for (int64_t at = start; at < end; at++)
        for (int index = 0; index < INDEXES; index++) insert(bucket(cursor, at, index), at);
}

static inline uint32_t verified_length(const Cursor *cursor, int64_t source) {
    const uint8_t *here = cursor->text.at + cursor->at, *there = cursor->text.at + source;
    for (int length = 0; length < LONGEST_VERIFIED; length += 8) {
        uint64_t difference = load64(here - length - 8) ^ load64(there - length - 8);
        if (difference) return length + __builtin_clzll(difference) / 8;
    }
    return LONGEST_VERIFIED;
}

/* Gives LONGEST the best of the indexed places, and indexes this one. Of equals, the one nearest the follower
   wins, since rows seldom move far. */
static void search(Cursor *cursor) {
    Guess *longest = &cursor->guesses[LONGEST];
    int64_t near = cursor->guesses[FOLLOWER].at, best = longest->length;
    for (int index = INDEXES; index--;) {
        uint32_t *ways = bucket(cursor, cursor->at, index);
        bool is_wanted = longest->length < (uint32_t)(index + 1 < INDEXES ? INDEX_ORDERS[index + 1] : 32);
        for (int way = 0; is_wanted && way < WAYS && ways[way]; way++) {
            int64_t source = ways[way], length = verified_length(cursor, source);
            if (length < INDEX_ORDERS[0] || length < best || source == cursor->at) continue;
            if (length == best && llabs(source - near) >= llabs(longest->at - near)) continue;
            *longest = (Guess){.at = source, .length = best = length};
        }
        insert(ways, cursor->at);
    }
}

/* ---- Match models ---- */

/* Where a pointer goes on from, after `byte` came in place of its guess. It skips the rest of a word, field or
   line that has ended sooner than its own, and waits at the end of one that goes on longer. */
static int64_t realigned(const Cursor *cursor, int64_t at, int byte) {
    const uint8_t *text = cursor->text.at;
    int level = parting(byte);
    if (level == PARTS_LINES) {
        const uint8_t *found = memchr(text + at, byte, least(LINE_REACH, cursor->text.size - at));
        if (found) return found - text + 1;
    } else if (level != IN_WORD) {
        for (int64_t next = at; next < at + FIELD_REACH && parting(text[next]) <= level; next++)
            if (text[next] == byte) return next + 1;
    }
    return at + (parting(text[at]) <= level);
}

static void move_pointers(Cursor *cursor, int byte) {
    for (int n = 0; n < POINTERS; n++) {
        Guess *guess = &cursor->guesses[n];
        if (!guess->at) continue;
        bool is_hit = guess->byte == (byte | 256);
        int64_t at = is_hit || is_binary(cursor) ? guess->at + 1 : realigned(cursor, guess->at, byte);
        /* One that caught up with the cursor would be right all through the primer, and teach nothing. */
        guess->at = at <= cursor->text.size - MARGIN && at != cursor->at ? at : 0;
        guess->length = is_hit ? guess->length + 1 : 0;
        guess->misses = guess->misses << 1 | !is_hit;
    }
}

/* The follower takes a rival's place once it has missed several bytes that the rival had right. */
static void challenge_follower(Cursor *cursor, const Guess *rival, int patience) {
    Guess *follower = &cursor->guesses[FOLLOWER];
    if (!rival->at || rival->length <= follower->length || rival->at == follower->at) return;
    int evidence = 0;
    uint32_t misses = rival->length < 32 ? follower->misses & ((1u << rival->length) - 1) : follower->misses;
    /* Numbers change in a row that stays, so a missed digit says less than another byte. */
    for (; misses; misses &= misses - 1)
        evidence += is_digit(cursor->text.at[cursor->at - 1 - __builtin_ctz(misses)]) ? 1 : 3;
    if (follower->at && evidence + (int)least(rival->length, 32) / 4 < patience) return;
    *follower = *rival;
    cursor->has_jumped = true;
}

static void start_line(Cursor *cursor, int64_t above) {
    Guess *guesses = cursor->guesses;
    if (!cursor->has_jumped || !cursor->due_line) cursor->due_line = guesses[FOLLOWER].at;
    cursor->has_jumped = false;
    guesses[RESUMER] = (Guess){.at = cursor->due_line != cursor->at ? cursor->due_line : 0};
    guesses[ABOVE].at = above;
}

/* A byte that comes twice at one interval gives the length of a record. */
static void find_stride(Cursor *cursor, int byte) {
    uint32_t interval = cursor->at - cursor->last_seen[byte];
    if (interval == cursor->interval[byte] && interval > 2 && interval <= cursor->at - MARGIN)
        cursor->guesses[ABOVE].at = cursor->at - interval;
    cursor->last_seen[byte] = cursor->at;
    cursor->interval[byte] = interval;
}

/* ---- Numbers ---- */

static inline FieldHistory *field_history(Cursor *cursor) {
    return &cursor->fields[hash_pair(cursor->field, cursor->shape & 0xFF) % FIELDS];
}

static void spell(uint8_t *digits, uint64_t number) {
    uint8_t reversed[20];
    int count = 0;
    do reversed[count++] = '0' + number % 10; while (number /= 10);
    if (count > LONGEST_NUMBER) count = 0;
    while (count) *digits++ = reversed[--count];
    *digits = 0;
}

/* Before each byte that may start a number. A guess that spells one has an `at` of 1 for as long as it is right. */
static void guess_number(Cursor *cursor) {
    const uint8_t *old = cursor->text.at + cursor->guesses[FOLLOWER].at;
    const FieldHistory *history = cursor->history = field_history(cursor);
    cursor->old_number = 0;
    for (int n = 0; n < LONGEST_NUMBER && is_digit(old[n]); n++)
        cursor->old_number = 10 * cursor->old_number + old[n] - '0';
    bool is_due = is_digit(*old) || is_digit(cursor->text.at[cursor->guesses[ABOVE].at]);
    cursor->spelled[0][0] = cursor->spelled[1][0] = 0;
    if (is_due) spell(cursor->spelled[0], history->last + history->step);
    if (is_digit(*old)) spell(cursor->spelled[1], cursor->old_number + history->shift);
    for (int n = 0; n < GUESSES - POINTERS; n++)
        cursor->guesses[POINTERS + n] = (Guess){.at = cursor->spelled[n][0] != 0, .misses = history->misses[n]};
}

static void end_number(Cursor *cursor) {
    FieldHistory *history = cursor->history;
    uint64_t step = cursor->number - history->last, shift = cursor->number - cursor->old_number;
    history->misses[0] = history->misses[0] << 1 | (step != history->step);
    history->misses[1] = history->misses[1] << 1 | (shift != history->shift);
    /* A step that has been right survives one miss, such as a tie among ranks. */
    if ((history->misses[0] & 3) != 1) history->step = step;
    if ((history->misses[1] & 3) != 1) history->shift = shift;
    history->last = cursor->number;
}

/* The guess of a model that spells a number: its next digit, or a space for any byte that ends a number. */
static int next_digit(Cursor *cursor, int n, int byte) {
    Guess *guess = &cursor->guesses[n];
    if (cursor->digits && guess->byte != (byte | 256)) guess->at = 0;
    if (!guess->at) return 0;
    guess->length = cursor->digits;
    int digit = cursor->spelled[n - POINTERS][cursor->digits];
    return 256 | (digit ? digit : ' ');
}

/* ---- The walk ---- */

/* Steps over a byte, and notes what it does to the word, the field and the line. */
static void parse(Cursor *cursor, int byte) {
    cursor->at++;
    if (!byte) cursor->text_from = cursor->at + BINARY_REACH;
    cursor->number = is_digit(byte) ? 10 * cursor->number + byte - '0' : 0;
    cursor->digits = is_digit(byte) ? cursor->digits + 1 : 0;
    int kind = is_digit(byte) ? '0' : is_letter(byte) ? 'a' : byte;
    if (kind != 'a' || (uint8_t)cursor->shape != 'a') cursor->shape = cursor->shape << 8 | kind;
    if (parting(byte) == IN_WORD)
        cursor->word = hash_pair(cursor->word, byte);
    else if (cursor->word)
        cursor->last_word = cursor->word, cursor->word = 0;
    cursor->cell = parting(byte) >= PARTS_FIELDS ? 0 : hash_pair(cursor->cell, byte);
    cursor->is_quoted ^= byte == '"';
    if (byte == '\n') {
        cursor->line_start = cursor->at;
        cursor->column = cursor->label = cursor->is_quoted = 0;
    } else if (!cursor->is_quoted) {
        cursor->column += is_separator(byte);
        bool follows_name = (uint8_t)(cursor->shape >> 8) != '0' && (uint8_t)(cursor->shape >> 16) != '0';
        if ((byte == ':' || byte == '=' || byte == '>') && follows_name)
            cursor->label = cursor->last_word, cursor->column = 0;
    }
    cursor->field = cursor->label + least(cursor->column, 63);
}

static void make_guesses(Cursor *cursor) {
    const uint8_t *text = cursor->text.at;
    for (int n = 0; n < POINTERS; n++) {
        Guess *guess = &cursor->guesses[n];
        guess->byte = guess->at ? 256 | text[guess->at] : 0;
    }
    if (!cursor->digits) guess_number(cursor);
    for (int n = POINTERS; n < GUESSES; n++) cursor->guesses[n].byte = next_digit(cursor, n, text[cursor->at - 1]);
}

/* Steps over the byte at the cursor, which is now known. */
void cursor_advance(Cursor *cursor) {
    int byte = cursor->text.at[cursor->at], expected = cursor->guesses[FOLLOWER].byte & 255;
    int64_t line_start = cursor->line_start;
    if (cursor->digits && !is_digit(byte)) end_number(cursor);
    if (parting(byte) != IN_WORD && byte != '.')
        cursor->drift = 0;
    else if (!cursor->drift && byte != expected)
        cursor->drift = byte == expected + 1 ? 1 : byte == expected - 1 ? 2 : 3;
    parse(cursor, byte);
    for (int index = 0; index < INDEXES; index++) __builtin_prefetch(bucket(cursor, cursor->at, index));
    move_pointers(cursor, byte);
    search(cursor);
    challenge_follower(cursor, &cursor->guesses[RESUMER], RESUMER_PATIENCE);
    challenge_follower(cursor, &cursor->guesses[LONGEST], LONGEST_PATIENCE);
    if (is_binary(cursor))
        find_stride(cursor, byte);
    else if (byte == '\n')
        start_line(cursor, line_start);
    make_guesses(cursor);
}

/* Goes to any position, by way of the start of its line if that is near. */
void cursor_move(Cursor *cursor, int64_t to) {
    if (to == cursor->at) return;
    const uint8_t *text = cursor->text.at;
    int64_t from = to, limit = most(to - LEAD_IN, MARGIN), above;
    while (from > limit && text[from - 1] != '\n') from--;
    for (above = most(from - 1, limit); above > limit && text[above - 1] != '\n';) above--;
    cursor->at = from - 1, cursor->text_from = 0;
    parse(cursor, '\n');
    memset(cursor->guesses, 0, sizeof cursor->guesses);
    cursor->due_line = cursor->drift = 0;
    cursor->history = cursor->fields, cursor->old_number = 0;
    while (cursor->at < to) {
        int byte = text[cursor->at];
        parse(cursor, byte);
        above = least(text[above] == byte ? above + 1 : realigned(cursor, above, byte), from);
    }
    cursor->guesses[ABOVE].at = above < from ? above : 0;
    search(cursor);
    make_guesses(cursor);
}

void cursor_follow(Cursor *cursor, int64_t source) {
    cursor->guesses[FOLLOWER] = cursor->guesses[RESUMER] = (Guess){.at = source};
    make_guesses(cursor);
}
