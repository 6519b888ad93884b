/* Predicts and codes one byte, in the manner of PAQ: counters in hashed contexts, adaptive maps that say what each
   counter's state is worth, and a two-layer network that mixes them in the logistic domain.

   A byte is eight binary decisions. Deep in a match it is first one: whether the match goes on. That is several
   times quicker, and the other contexts learn where in a row the changes come. */

#include "mixing.h"

enum {
    CONTEXTS = 10,
    FLAG_CONTEXTS = 6,  /* the first ones, which also predict whether a match goes on */
    SHARP_CONTEXTS = 4, /* where the four begin that see the most of the last bytes */
    LONGEST_CONTEXT = 6,
    INPUTS = 2 * CONTEXTS + 2 * GUESSES,  /* a multiple of 8, so that vectors of 16-bit numbers cover them */
    MIXERS = 4,
    SELECTIONS = 1024,  /* sets of weights for each mixer and kind of decision */
    LONGEST_STRETCH = 11 * 256 - 1,  /* log odds have 8 fractional bits; beyond 11 a probability has no more bits */
    UNIT_WEIGHT = 1 << 14,
    HEAVIEST = 24000,   /* so that neither a step nor a sum of products overflows */
    COUNTER_STATES = 8 * 32,
    HALF_STATES = 1024,
    GUESS_STATES = 2 * HALF_STATES + 8,  /* for each half of a byte, and for each bit of a guess known to be wrong */
};

/* Tuned numbers. */
enum {
    DEEP_MATCH = 32,       /* bytes from which a match takes one decision a byte; fewer would be quicker but cost bytes */
    FOREGONE = 8 * 256,    /* log odds from which the first mixer decides alone, to save time */
    NEGLIGIBLE = 96,       /* an error, of CERTAIN, that is not worth the time to learn from */
    PRIOR_COUNT = 32,      /* trials that a counter's map starts with, so that short texts can rely on it */
    LONGEST_MEMORY = 300,  /* trials that a map averages over, since each file changes as it goes */
    STEADY_RATE = 68,      /* a mixer's learning rate, in units of 2^-14 */
    EARLY_RATE = 80,       /* what is added to it for a set that is still new */
};

#define INLINE static inline __attribute__((always_inline))

/* The kinds of decision, which share nothing that is learnt. */
enum { BIT, FLAG, KINDS };

/* A probability less a half in the top 13 bits, signed, so that zeros mean even odds. Below it a count. */
typedef uint16_t Counter;
/* The counters of one context for the 15 decisions of half a byte. */
typedef struct { uint16_t check; Counter nodes[15]; } Slot;
typedef struct { uint16_t check; Counter node; } FlagSlot;
/* An entry of an adaptive map: a probability in the top 22 bits, and below it a count. 0 is unused. */
typedef uint32_t Estimate;

typedef struct { int16_t weights[INPUTS]; } Weights;

typedef struct {
    Estimate by_counter[CONTEXTS][3][COUNTER_STATES];
    Estimate by_guess[GUESSES][GUESS_STATES], by_field[GUESSES][GUESS_STATES];
    Weights first, sets[MIXERS][SELECTIONS];
    uint16_t uses[MIXERS][SELECTIONS];
    int32_t final[MIXERS];
} Learner;

struct Model {
    Learner learners[KINDS];
    int16_t stretched[4096];
    uint16_t squashed[2 * LONGEST_STRETCH + 1], reciprocals[1024];
    Slot *slots;
    FlagSlot *flag_slots;
    int slot_bits;
};

/* All that is known of one decision. */
typedef struct {
    Counter *counters[CONTEXTS];
    int expected[GUESSES];  /* each guess's bit, or -1 */
    int guess_states[GUESSES], field_states[GUESSES], selections[MIXERS];
    int hint;  /* 0, or 1 plus the bit that the best guess expects */
} Decision;

static inline int clamp(int value, int limit) { return value < -limit ? -limit : value > limit ? limit : value; }
static inline int squash(const Model *model, int odds) { return model->squashed[odds + LONGEST_STRETCH]; }
static inline int stretch(const Model *model, int probability) { return model->stretched[probability >> 4]; }

/* ---- Tables ---- */

static void fill_tables(Model *model) {
    const uint64_t one = 1ull << 32, decay = 4278222805;  /* exp(-1/256) */
    uint64_t power = one;
    for (int odds = 0; odds <= LONGEST_STRETCH; odds++, power = power * decay >> 32) {
        int probability = least(((one << 16) + (one + power) / 2) / (one + power), CERTAIN - 1);
        model->squashed[LONGEST_STRETCH + odds] = probability;
        model->squashed[LONGEST_STRETCH - odds] = CERTAIN - probability;
    }
    for (int n = 0, odds = -LONGEST_STRETCH; n < 4096; n++) {
        while (squash(model, odds) < 16 * n + 8) odds++;
        model->stretched[n] = odds;
    }
    for (int count = 0; count < 1024; count++) model->reciprocals[count] = 2 * CERTAIN / (2 * count + 3);
}

enum { COUNT_BITS = 10, COUNT_MASK = (1 << COUNT_BITS) - 1 };

static inline Estimate estimate_of(int probability, int count) { return (uint32_t)probability << 16 | count; }

static void start_learner(Learner *learner) {
    for (int state = 0; state < COUNTER_STATES; state++) {
        /* A counter starts out trusted a little less than it claims. */
        int probability = EVEN + (((state % 32 ^ 16) << 11) + 1024 - EVEN) * (state < 32 ? 0 : 15) / 16;
        for (int n = 0; n < 3 * CONTEXTS; n++) learner->by_counter[n / 3][n % 3][state] = estimate_of(probability, PRIOR_COUNT);
    }
    for (int n = 0; n < MIXERS; n++) learner->final[n] = CERTAIN / MIXERS;
    /* The first weights are small, since the inputs mostly say the same thing. */
    for (int n = 0; n < INPUTS; n++)
        learner->first.weights[n] = UNIT_WEIGHT * (n < 2 * CONTEXTS ? 8 : 11) / 100;
}

Model *model_new(int64_t bytes) {
    Model *model = calloc(1, sizeof *model);
    if (!model) return NULL;
    /* A byte touches 20 slots, of which few are new. The table has 16 MB at most, or 32 for a long text. */
    model->slot_bits = least(most(bit_length(bytes) + 3, 10), bytes < 1 << 18 ? 19 : 20);
    model->slots = new_table((sizeof(Slot) + sizeof(FlagSlot)) << model->slot_bits);
    if (!model->slots) {
        free(model);
        return NULL;
    }
    model->flag_slots = (FlagSlot *)(model->slots + (1 << model->slot_bits));
    fill_tables(model);
    for (int kind = 0; kind < KINDS; kind++) start_learner(&model->learners[kind]);
    return model;
}

void model_free(Model *model) {
    if (model) free(model->slots);
    free(model);
}

static void loosen(Estimate *estimates, int size, uint32_t count) {
    for (int n = 0; n < size; n++)
        if ((estimates[n] & COUNT_MASK) > count) estimates[n] = (estimates[n] & ~COUNT_MASK) | count;
}

/* The primer had no old self to follow, so what it taught of whom to trust must be quick to unlearn. */
void model_end_priming(Model *model) {
    for (Learner *learner = model->learners; learner < model->learners + KINDS; learner++) {
        for (int n = 0; n < 3 * CONTEXTS; n++) loosen(learner->by_counter[n / 3][n % 3], COUNTER_STATES, PRIOR_COUNT);
        for (int n = 0; n < GUESSES; n++) {
            loosen(learner->by_guess[n], GUESS_STATES, 2);
            loosen(learner->by_field[n], GUESS_STATES, 2);
        }
    }
}

/* Of the two slots in a cache line, the context's own; or else it takes over the less used. */
static inline Slot *find_slot(const Model *model, uint32_t hash) {
    uint32_t at = hash >> (32 - model->slot_bits);
    Slot *slot = model->slots + at, *other = model->slots + (at ^ 1);
    uint16_t check = hash;
    if (slot->check == check) return slot;
    if (other->check == check) return other;
    if ((other->nodes[0] & 7) < (slot->nodes[0] & 7)) slot = other;
    *slot = (Slot){.check = check};
    return slot;
}

/* The slots for the half of a byte that follows the bits in `partial`. All the loads start before any is needed. */
static inline void find_slots(const Model *model, uint32_t *hashes, int partial, Slot **slots) {
    for (int n = 0; n < CONTEXTS; n++) {
        hashes[n] = hash_pair(hashes[n], partial);
        __builtin_prefetch(model->slots + (hashes[n] >> (32 - model->slot_bits)));
    }
    for (int n = 0; n < CONTEXTS; n++) slots[n] = find_slot(model, hashes[n]);
}

static inline Counter *find_flag_counter(const Model *model, uint32_t hash) {
    FlagSlot *slot = &model->flag_slots[hash >> (32 - model->slot_bits)];
    if (slot->check != (uint16_t)hash) *slot = (FlagSlot){.check = hash};
    return &slot->node;
}

/* ---- One decision ---- */

static inline void update_estimate(const Model *model, Estimate *estimate, int bit) {
    uint32_t count = *estimate & COUNT_MASK;
    int64_t error = (bit ? (1 << 22) - 1 : 0) - (int64_t)(*estimate >> COUNT_BITS);
    *estimate += ((uint32_t)(error * model->reciprocals[count] >> 16) << COUNT_BITS) + (count < LONGEST_MEMORY);
}

static inline void update_counter(Counter *counter, int bit) {
    /* About 1 / (count + 1.5), in units of 2^-8. The last rate stays. */
    static const uint8_t RATES[8] = {170, 102, 73, 57, 44, 34, 24, 12};
    int count = *counter & 7, probability = (int16_t)*counter >> 3;
    probability += ((bit ? 4095 : -4096) - probability) * RATES[count] >> 8;
    *counter = 8 * probability + count + (count < 7);
}

static inline int dot_product(const int16_t *weights, const int16_t *inputs) {
    int sum = 0;
#pragma GCC unroll 1
    for (int n = 0; n < INPUTS; n++) sum += weights[n] * inputs[n];
    return sum;
}

/* A step of gradient descent, in the 16-bit operations that every vector unit has. Inlined, gcc widens them. */
static __attribute__((noinline)) void train(int16_t *restrict weights, const int16_t *restrict inputs, int16_t error) {
    for (int n = 0; n < INPUTS; n++) {
        int16_t step = inputs[n] * error >> 16;
        int16_t weight = weights[n] + (int16_t)((int16_t)(step + 1) >> 1);
        weight = weight > HEAVIEST ? HEAVIEST : weight;
        weights[n] = weight < -HEAVIEST ? -HEAVIEST : weight;
    }
}

/* The mixers' inputs, and the entries of the adaptive maps that they came from. */
typedef struct {
    int16_t inputs[INPUTS];
    Estimate *by_counter[CONTEXTS], *by_guess[GUESSES][2];
} Evidence;

static inline int contexts_of(int kind) { return kind == FLAG ? FLAG_CONTEXTS : CONTEXTS; }

/* A counter gives what its state has proved to be worth, and its own probability, as log odds once it is mature.
   A guess gives its record in two states. */
INLINE void gather(Model *model, int kind, const Decision *decision, Evidence *evidence) {
    Learner *learner = &model->learners[kind];
    memset(evidence->inputs, 0, sizeof evidence->inputs);
    for (int n = 0; n < contexts_of(kind); n++) {
        int counter = *decision->counters[n];
        evidence->by_counter[n] = &learner->by_counter[n][decision->hint][(counter & 7) << 5 | counter >> 11];
        evidence->inputs[2 * n] = stretch(model, *evidence->by_counter[n] >> 16);
        evidence->inputs[2 * n + 1] = (counter & 7) == 7 ? stretch(model, counter ^ EVEN) : (int16_t)counter >> 5;
    }
    for (int n = 0; n < GUESSES; n++) {
        Estimate **records = evidence->by_guess[n];
        records[0] = &learner->by_guess[n][decision->guess_states[n]];
        records[1] = &learner->by_field[n][decision->field_states[n]];
        if (decision->expected[n] < 0) continue;
        /* A new state starts hopeful, and a field's starts from what the guess has shown elsewhere. */
        int doubt = kind == FLAG && decision->expected[n] ? CERTAIN / 32 : CERTAIN / 8;
        if (!*records[0]) *records[0] = estimate_of(CERTAIN - doubt, 1);
        if (!*records[1]) *records[1] = estimate_of(*records[0] >> 16, 1);
        for (int k = 0; k < 2; k++) {
            int odds = stretch(model, *records[k] >> 16);
            evidence->inputs[2 * (CONTEXTS + n) + k] = decision->expected[n] ? odds : -odds;
        }
    }
}

/* The log odds that one mixer gives. A new set starts from the first mixer's, which learns soonest. */
INLINE int mix(Learner *learner, int mixer, const int *selections, const int16_t *inputs) {
    Weights *set = &learner->sets[mixer][selections[mixer]];
    uint16_t *uses = &learner->uses[mixer][selections[mixer]];
    if (!*uses) *set = mixer ? learner->sets[0][selections[0]] : learner->first, *uses = 1;
    return clamp(dot_product(set->weights, inputs) >> 14, LONGEST_STRETCH);
}

/* Predicts the decision, codes it unless `coder` is NULL, and learns from it. Returns the bit. */
INLINE int decide(Model *model, int kind, const Decision *decision, Coder *coder, int bit) {
    Learner *learner = &model->learners[kind];
    const int *selections = decision->selections;
    Evidence evidence;
    gather(model, kind, decision, &evidence);

    int outputs[MIXERS] = {mix(learner, 0, selections, evidence.inputs)}, odds = outputs[0];
    int mixers = kind == BIT && abs(odds) >= FOREGONE ? 1 : MIXERS;
    if (mixers > 1) {
        int64_t sum = (int64_t)learner->final[0] * odds;
        for (int n = 1; n < MIXERS; n++)
            sum += (int64_t)learner->final[n] * (outputs[n] = mix(learner, n, selections, evidence.inputs));
        odds = clamp(sum >> 16, LONGEST_STRETCH);
    }
    if (coder) bit = code_bit(coder, squash(model, odds), bit);

    for (int n = 0; n < contexts_of(kind); n++) update_counter(decision->counters[n], bit);
    for (int n = 0; n < GUESSES; n++)
        for (int k = 0; k < 2 && decision->expected[n] >= 0; k++)
            update_estimate(model, evidence.by_guess[n][k], bit == decision->expected[n]);
    int error = (bit << 16) - squash(model, odds);
    if (abs(error) <= NEGLIGIBLE) return bit;
    for (int n = 0; n < contexts_of(kind); n++) update_estimate(model, evidence.by_counter[n], bit);
    for (int n = 0; n < mixers; n++) {
        learner->final[n] = clamp(learner->final[n] + ((error * outputs[n] + (1 << 16)) >> 17), 2 * CERTAIN);
        uint16_t *uses = &learner->uses[n][selections[n]];
        int rate = STEADY_RATE + (EARLY_RATE * model->reciprocals[least(*uses / 32, COUNT_MASK)] >> 16);
        *uses += *uses < UINT16_MAX;
        int step = clamp(((bit << 16) - squash(model, outputs[n])) * rate >> 7, INT16_MAX);
        train(learner->sets[n][selections[n]].weights, evidence.inputs, step);
    }
    return bit;
}

/* ---- One byte ---- */

static void hash_contexts(const Cursor *cursor, uint32_t *hashes) {
    const Guess *follower = &cursor->guesses[FOLLOWER], *above = &cursor->guesses[ABOVE];
    uint64_t recent = __builtin_bswap64(load64(cursor->text.at + cursor->at - 8)), last = recent & 0xFF;
    uint64_t field = (uint64_t)cursor->field << 32, drift = cursor->drift;
    uint64_t old_digit = (drift ? 0 : follower->byte << 8) | drift << 5 | least(cursor->digits, 31);
    uint64_t neighbours = above->byte | (above->misses & 1) << 9 | cursor->guesses[SERIES].byte << 18;
    /* Binary data has no fields or words, so there the record of misses and sparse bytes stand in. */
    bool binary = is_binary(cursor);
    uint64_t contexts[CONTEXTS] = {
        binary ? follower->byte | (follower->misses & 0xFF) << 9 : field | old_digit,
        (cursor->shape & 0xFFFFFFFFFF) | drift << 40,
        field | neighbours | last << 10,
        binary ? recent & 0xFFFF00 : field | cursor->cell,
        [SHARP_CONTEXTS] = recent & 0xFFFF,
        recent & 0xFFFFFF,
        [LONGEST_CONTEXT] = recent & 0xFFFFFFFFFFFF,
        binary ? recent & 0xFF00FF00 : cursor->word,
        last,
        cursor->digits > 0,
    };
    for (int n = 0; n < CONTEXTS; n++) hashes[n] = hash_pair(contexts[n] ^ contexts[n] >> 31, 2 * n + binary);
}

/* 0 to 3 as they are, then coarser, up to 7 for 32 and more. */
static inline int length_grade(uint32_t length) { return length < 4 ? length : least(bit_length(length) + 1, 7); }

/* What is known of each guess's record: by its own past, and by the place in the row. */
static void grade_guesses(const Cursor *cursor, int *guess_states, int *field_states) {
    for (int n = 0; n < GUESSES; n++) {
        const Guess *guess = &cursor->guesses[n];
        int agreeing = 0;
        for (int other = 0; other < GUESSES; other++) agreeing += cursor->guesses[other].byte == guess->byte;
        int recent = guess->misses >> (n < POINTERS ? least(guess->length, 31) : 0) & 15;
        int in_number = is_digit(guess->byte & 255), run = (guess->length > 0) + (guess->length > 7);
        guess_states[n] = ((length_grade(guess->length) * 16 + recent) * 4 + least(agreeing - 1, 3)) * 2 + in_number;
        uint32_t place = is_binary(cursor) ? guess->misses & 0x1FF : cursor->field * 16 + least(cursor->digits, 15);
        field_states[n] = hash_pair(place, 2 * run + in_number) % HALF_STATES;
    }
}

/* What all the guesses expect, as one number. */
static inline int agreement(const Decision *decision) {
    int number = 0;
    for (int n = 0; n < GUESSES; n++) number = 3 * number + decision->expected[n] + 1;
    return number;
}

static int code_flag(Model *model, const Cursor *cursor, const uint32_t *hashes, Decision *decision, int leader,
                     Coder *coder, int is_hit) {
    const Guess *guesses = cursor->guesses;
    int byte = guesses[leader].byte;
    for (int n = 0; n < FLAG_CONTEXTS; n++)
        decision->counters[n] = find_flag_counter(model, hash_pair(hashes[n], byte));
    for (int n = 0; n < GUESSES; n++) decision->expected[n] = guesses[n].byte ? guesses[n].byte == byte : -1;
    int grade = least(bit_length(guesses[leader].length), 15);
    decision->hint = guesses[FOLLOWER].byte != guesses[LONGEST].byte ? 0 : 1 + (grade > 6);
    decision->selections[0] = decision->hint;
    decision->selections[1] = agreement(decision);
    decision->selections[2] = grade * 2 + is_digit(byte & 255);
    decision->selections[3] = hash_pair(cursor->field, 0) % SELECTIONS;
    return decide(model, FLAG, decision, coder, is_hit);
}

/* Chooses a set of weights for each mixer, for the bit after those in `partial`. */
static inline void select_for_bit(const Cursor *cursor, Decision *decision, int leader, int grade, int partial) {
    int is_lost = decision->expected[leader] < 0, is_low = partial >= 16, in_number = cursor->digits > 0, seen = 0;
    /* Whether each of the sharpest contexts has come never, once or more often. */
    for (int n = 0; n < 4; n++) seen = 3 * seen + least(*decision->counters[SHARP_CONTEXTS + n] & 7, 2);
    int field = hash_pair(cursor->field, 0) % 128 * 2 + is_low;
    decision->selections[0] = is_lost ? 0 : 1 + grade;
    decision->selections[1] = agreement(decision);
    decision->selections[2] = ((seen * 2 + is_low) * 2 + (cursor->drift > 0)) * 3 + (is_lost ? 0 : 1 + in_number);
    decision->selections[3] = (in_number ? 256 + field : partial) * 2 + is_lost;
}

/* `excluded` is a guess that is known to be wrong, or 0. */
static int code_bits(Model *model, const Cursor *cursor, uint32_t *hashes, Decision *decision, int leader,
                     int excluded, Coder *coder, int byte) {
    const Guess *guesses = cursor->guesses;
    int partial = 1, grade = excluded ? 4 : length_grade(guesses[leader].length) / 2;
    for (int left = 7; left >= 0;) {
        Slot *slots[CONTEXTS];
        find_slots(model, hashes, partial, slots);
        for (int node = 1; node < 16; left--) {
            for (int n = 0; n < CONTEXTS; n++) decision->counters[n] = &slots[n]->nodes[node - 1];
            for (int n = 0; n < GUESSES; n++) {
                int guess = guesses[n].byte;
                decision->expected[n] = guess >> (left + 1) == partial ? guess >> left & 1 : -1;
                if (left == 3) decision->guess_states[n] += HALF_STATES, decision->field_states[n] += HALF_STATES;
                if (guess == excluded)
                    decision->guess_states[n] = decision->field_states[n] = 2 * HALF_STATES + left;
            }
            decision->hint = excluded ? 0 : decision->expected[leader] + 1;
            select_for_bit(cursor, decision, leader, grade, partial);
            int bit = decide(model, BIT, decision, coder, byte >> left & 1);
            partial = 2 * partial + bit, node = 2 * node + bit;
        }
    }
    return partial & 255;
}

static inline int leader_of(const Guess *guesses) {
    return guesses[LONGEST].length > guesses[FOLLOWER].length ? LONGEST : FOLLOWER;
}

static inline bool is_deep(const Guess *guess) { return guess->byte && guess->length >= DEEP_MATCH; }

/* Updates the counters as `model_code` would, and nothing else. Bytes deep in a match teach too little to count. */
void model_count(Model *model, const Cursor *cursor, int byte) {
    const Guess *leader = &cursor->guesses[leader_of(cursor->guesses)];
    if (is_deep(leader) && leader->byte == (byte | 256)) return;
    uint32_t hashes[CONTEXTS];
    Slot *slots[CONTEXTS];
    hash_contexts(cursor, hashes);
    for (int shift = 4; shift >= 0; shift -= 4) {
        /* The longest context would crowd the others out of the table, and the match models know what it would. */
        hashes[LONGEST_CONTEXT] = 0;
        find_slots(model, hashes, (byte | 256) >> (shift + 4), slots);
        int half = 16 | (byte >> shift & 15);
        for (int left = 4; left--;)
            for (int n = 0; n < CONTEXTS; n++)
                update_counter(&slots[n]->nodes[(half >> (left + 1)) - 1], half >> left & 1);
    }
}

/* Codes the byte at the cursor, and returns it. With no coder it only learns. */
int model_code(Model *model, const Cursor *cursor, Coder *coder, int byte) {
    const Guess *guesses = cursor->guesses;
    uint32_t hashes[CONTEXTS];
    Decision decision;
    hash_contexts(cursor, hashes);
    grade_guesses(cursor, decision.guess_states, decision.field_states);
    int leader = leader_of(guesses), excluded = 0;
    if (is_deep(&guesses[leader])) {
        excluded = guesses[leader].byte;
        if (code_flag(model, cursor, hashes, &decision, leader, coder, excluded == (byte | 256))) return excluded & 255;
    }
    return code_bits(model, cursor, hashes, &decision, leader, excluded, coder, byte);
}
