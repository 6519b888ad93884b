/* What all the loops share. A loop is plain C, and runs without the interpreter's lock.

   Positions and sizes may come from a peer, so each loop checks them before it reads or writes. */

#include <float.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* A failed build is harmless, since numpy then does the work. Other bits than numpy's would not be. */
#if !defined(__SIZEOF_INT128__) || __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "these loops need a little-endian 64-bit machine"
#endif
#if FLT_EVAL_METHOD == 1 || FLT_EVAL_METHOD == 2 || defined(__FAST_MATH__)
#error "the text model needs each operation rounded as IEEE 754 says"
#endif

typedef struct { uint8_t *at; int64_t size; } Bytes;
typedef struct { uint16_t *at; int64_t size; } Shorts;
typedef struct { int32_t *at; int64_t size; } Words;
typedef struct { int64_t *at; int64_t size; } Ints;
typedef struct { uint64_t *at; int64_t size; } Keys;
typedef struct { double *at; int64_t size; } Floats;

typedef union {
    Bytes bytes;
    Shorts shorts;
    Words words;
    Ints ints;
    Keys keys;
    Floats floats;
    int64_t number;
    double real;
} Argument;

/* It returns a number from 0 up, or one of these. */
#define LOOP(name) int64_t loop_##name(const Argument *arguments)
enum { OUT_OF_RANGE = -1, OUT_OF_MEMORY = -2 };

/* Look-ups by which a load is started early, where they are scattered over far more than the cache. */
enum { AHEAD = 16 };

#define REQUIRE(condition) do { if (!(condition)) return OUT_OF_RANGE; } while (0)

static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
static inline int64_t most(int64_t a, int64_t b) { return a > b ? a : b; }

static inline bool is_span(int64_t start, int64_t end, int64_t size) {
    return 0 <= start && start <= end && end <= size;
}

static inline bool are_below(Ints numbers, int64_t limit) {
    bool are = true;
    for (int64_t n = 0; n < numbers.size; n++) are &= 0 <= numbers.at[n] && numbers.at[n] < limit;
    return are;
}

/* Whether string `row` of a `Strings` lies in its buffer, with room for its line feed. */
static inline bool is_string(Bytes buffer, Ints offsets, int64_t row) {
    return 0 <= row && row < offsets.size - 1 && offsets.at[row] < offsets.at[row + 1] &&
           is_span(offsets.at[row], offsets.at[row + 1], buffer.size);
}

/* 0 outside the data. */
static inline uint8_t byte_at(Bytes data, int64_t at) { return (uint64_t)at < (uint64_t)data.size ? data.at[at] : 0; }

static inline bool is_digit(uint8_t byte) { return (uint8_t)(byte - '0') < 10; }
static inline bool is_space(uint8_t byte) { return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n'; }

/* Whether a backslash here escapes a byte that bears on where JSON's strings end. */
static inline bool escapes(Bytes data, int64_t at) {
    return byte_at(data, at + 1) == '"' || byte_at(data, at + 1) == '\\';
}

static inline uint64_t load64(const uint8_t *at) {
    uint64_t word;
    memcpy(&word, at, sizeof word);
    return word;
}

/* Copies a checked span to `*to` and moves that on. It may scribble on the output beyond, since one move
   of a fixed size is several times quicker than a call for a few bytes. */
static inline bool append(Bytes out, int64_t *to, Bytes data, int64_t start, int64_t end) {
    enum { SHORT = 32 };
    int64_t length = end - start;
    if (length > out.size - *to) return false;
    if (length <= SHORT && *to + SHORT <= out.size && start + SHORT <= data.size)
        memcpy(out.at + *to, data.at + start, SHORT);
    else
        memcpy(out.at + *to, data.at + start, length);
    *to += length;
    return true;
}

static inline bool append_byte(Bytes out, int64_t *to, uint8_t byte) {
    if (*to >= out.size) return false;
    out.at[(*to)++] = byte;
    return true;
}

/* The eight bytes from `at` on, with the top bit set in those that equal `byte`. None past the end does. */
static inline uint64_t matches(Bytes data, int64_t at, uint8_t byte) {
    const uint64_t ones = 0x0101010101010101, low = 0x7F * ones;
    uint64_t word = ~(byte * ones);
    if (at + 8 <= data.size)
        word = load64(data.at + at);
    else
        memcpy(&word, data.at + at, data.size - at);
    word ^= byte * ones;
    return ~(((word & low) + low) | word | low);
}

static inline int first_match(uint64_t found) { return __builtin_ctzll(found) / 8; }

/* The SplitMix64 finaliser. */
static inline uint64_t mixed(uint64_t key) {
    key = (key ^ key >> 30) * 0xBF58476D1CE4E5B9;
    key = (key ^ key >> 27) * 0x94D049BB133111EB;
    return key ^ key >> 31;
}

/* Each loop, and a letter for each of its arguments. Capitals are written to.

       b B  bytes    H  16-bit integers    W  32-bit integers    i I  64-bit integers    F  doubles
       n    an integer, modulo 2^64        r  a real number
       S    the size of a new bytes object, which the loop fills, and which is the result */
#define ALL_LOOPS(X)                    \
    X(count_byte, "bn")                 \
    X(find_byte, "Ibn")                 \
    X(find_text, "Ibb")                 \
    X(strip_spans, "IIbb")              \
    X(gather, "Sbii")                   \
    X(gather_lines, "SIbii")            \
    X(take_offsets, "Iii")              \
    X(take, "Sbii")                     \
    X(sort_strings, "Ibin")             \
    X(hash_strings, "Ibinn")            \
    X(mix, "Iin")                       \
    X(sort_spread, "I")                 \
    X(match_keys, "Iiiii")              \
    X(bit_lengths, "Ii")                \
    X(staying, "Bi")                    \
    X(cut_records, "IIbinn")            \
    X(markup_cuts, "Ib")                \
    X(label_cuts, "Ibiibnn")            \
    X(text_spans, "IIbiinnn")           \
    X(forms, "SIbiiiib")                \
    X(join_field, "BIbibi")             \
    X(read_numbers, "IIIbiii")          \
    X(spell_numbers, "BIii")            \
    X(split_rows, "BIBIIBbi")           \
    X(join_rows, "Bbibiii")             \
    X(find_outside_strings, "Ibb")      \
    X(are_json_values, "Bbi")           \
    X(split_json_rows, "BIBIIBbib")     \
    X(berlekamp_massey, "IIiin")        \
    X(range_edges, "IFn")               \
    X(range_narrow, "WIii")             \
    X(range_decode, "IIWin")            \
    X(mixing_copies, "Ibbnn")           \
    X(mixing_numbers, "BnnIn")          \
    X(mixing_text, "BnnBBii")           \
    X(model_find, "IIiiin")             \
    X(model_blend, "IFFiWWFFinr")       \
    X(model_weigh, "FiFFHW")            \
    X(model_learn, "FFiiiFFHn")         \
    X(model_count, "HWWiin")

#define DECLARE(name, letters) LOOP(name);
ALL_LOOPS(DECLARE)
