/* What the parts of the context-mixing coder share. docs/mixing.md gives the idea.

   Published folders keep this coder's output, so every number in these files is part of a stored format.
   A tuned number is the one that gave the fewest bytes on pairs of real files, unless its comment says more. */

#include "loops.h"

#pragma GCC visibility push(hidden)

/* A probability is that of a 1, in units of 2^-16. */
enum { CERTAIN = 1 << 16, EVEN = CERTAIN / 2 };

/* A binary arithmetic coder. One function writes and reads, so the two ends cannot take different steps. */
typedef struct {
    Bytes stream;
    bool is_reading;
    int64_t at;      /* bytes shifted out so far; it may pass the end of the stream */
    uint32_t range;  /* 2^24 at least */
    uint32_t low;    /* the writer's lower end of the interval; the reader's offset of the code from it */
} Coder;

static inline void carry(Coder *coder) {
    for (int64_t at = least(coder->at, coder->stream.size); at > 0 && !++coder->stream.at[at - 1];) at--;
}

static inline uint8_t stream_byte(const Coder *coder, int64_t at) {
    return at < coder->stream.size ? coder->stream.at[at] : 0;
}

static inline void shift_byte(Coder *coder) {
    if (!coder->is_reading && coder->at < coder->stream.size) coder->stream.at[coder->at] = coder->low >> 24;
    coder->low = coder->low << 8 | (coder->is_reading ? stream_byte(coder, coder->at + 4) : 0);
    coder->range <<= 8;
    coder->at++;
}

/* Writes `bit`, or ignores it and reads one. Returns the bit. The probability is neither 0 nor CERTAIN. */
static inline int code_bit(Coder *coder, int probability, int bit) {
    uint32_t split = (uint64_t)coder->range * probability >> 16;
    if (coder->is_reading) {
        bit = coder->low < split;
        coder->low -= bit ? 0 : split;
    } else if (!bit && (coder->low += split) < split) {
        carry(coder);
    }
    coder->range = bit ? split : coder->range - split;
    while (coder->range < 1 << 24) shift_byte(coder);
    return bit;
}

/* Zeros at each end of the text, so that looking a little way from any position needs no check. */
enum { MARGIN = 64 };

/* The models that each guess the next byte. The first ones point into the text; the last two spell a number. */
enum {
    FOLLOWER,  /* the old self of this row: it is kept through changes, until another place is clearly better */
    LONGEST,   /* the longest match found anywhere */
    RESUMER,   /* the old line that was due when the follower last jumped away */
    ABOVE,     /* the line above, field by field; in binary data, the record before */
    POINTERS,
    SERIES = POINTERS,  /* the last number in this field, plus the step that led to it */
    SHIFTED,            /* the follower's number, plus the last such difference in this field */
    GUESSES
};

typedef struct {
    uint32_t at;      /* where the guessed byte is, or 0 */
    uint32_t length;  /* bytes guessed since the last miss */
    uint32_t misses;  /* a bit for each recent byte, the latest lowest */
    int byte;         /* the guess plus 256, or 0 for none */
} Guess;

enum { LONGEST_NUMBER = 18, FIELDS = 256, INDEXES = 3, WAYS = 4 };

typedef struct { uint64_t last, step, shift; uint8_t misses[GUESSES - POINTERS]; } FieldHistory;

/* Where the model stands in the text, and what it expects there. */
typedef struct {
    Bytes text;
    int64_t at;
    Guess guesses[GUESSES];

    uint32_t word, last_word;  /* hashes of runs of letters and digits */
    uint32_t cell;             /* a hash of the field so far */
    uint32_t label;            /* the word before the line's last colon, equals sign or closing angle bracket */
    uint32_t column, field;    /* separators so far in the line; the label if there is one, else the column */
    uint64_t shape;            /* the last bytes, with each digit as 0 and each run of letters as one a */
    int digits;                /* so far in this number */
    int drift;                 /* 0 while this word equals the follower's; then 1 if one above, 2 if one below, or 3 */
    bool is_quoted;
    int64_t line_start, text_from;  /* data counts as binary before `text_from` */

    uint64_t number, old_number;  /* this number so far, and the follower's where it began */
    uint8_t spelled[GUESSES - POINTERS][LONGEST_NUMBER + 2];
    FieldHistory fields[FIELDS], *history;

    uint32_t last_seen[256], interval[256];  /* of each byte value, in binary data */
    uint32_t due_line;  /* where RESUMER starts each line */
    bool has_jumped;    /* whether the follower has, in this line */
    uint32_t (*index)[WAYS];  /* recent positions, by a hash of the bytes before them */
    int index_bits;
} Cursor;

static inline uint32_t hash_pair(uint64_t a, uint64_t b) {
    return (a * 0x9E3779B97F4A7C15 + b + 1) * 0xD6E8FEB86659FD93 >> 32;
}

static inline int bit_length(uint64_t value) { return value ? 64 - __builtin_clzll(value) : 0; }
static inline bool is_binary(const Cursor *cursor) { return cursor->at < cursor->text_from; }

/* mixing.c */
void *new_table(size_t size);

/* mixing_cursor.c */
void cursor_index(Cursor *cursor, int64_t start, int64_t end);
void cursor_move(Cursor *cursor, int64_t to);
void cursor_follow(Cursor *cursor, int64_t source);
void cursor_advance(Cursor *cursor);

/* mixing_model.c */
typedef struct Model Model;
Model *model_new(int64_t bytes);
void model_free(Model *model);
void model_end_priming(Model *model);
void model_count(Model *model, const Cursor *cursor, int byte);
int model_code(Model *model, const Cursor *cursor, Coder *coder, int byte);

#pragma GCC visibility pop
