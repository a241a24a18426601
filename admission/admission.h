/* Admission: which objects are worth a write to the log. Decisions only, no I/O.
 *
 * The host, which is the engine or a model of it, makes one call at a time, but for those marked
 * "any thread": these run beside any other call, and neither wait nor allocate. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct admission_rule {
    enum { ADMIT_AUTO, ADMIT_GHOST, ADMIT_ALL, ADMIT_RANDOM } kind;
    double probability; /* of ADMIT_RANDOM */
};

struct admission_config {
    struct admission_rule rule;
    uint64_t objects;        /* the most that the cache holds */
    uint64_t capacity_bytes; /* of the log */
    uint64_t fifo_bytes;
    uint64_t write_budget;    /* bytes a second; 0 for none */
    bool on_flash;            /* or else in DRAM, where a write wears nothing out */
    bool counts_bytes;        /* a miss costs its object's size, not 1 */
    bool decides_reinsertion; /* admission_should_reinsert will be asked */
};

/* An object that leaves the DRAM FIFO, is too large for it, or lies in a segment being evicted. */
struct candidate {
    uint64_t hash;
    uint64_t bytes;
    unsigned hits;           /* where it is now, with those of the value that it replaced */
    uint32_t seconds_left;   /* of its TTL; 0 if it never expires */
    uint32_t seconds_waited; /* in the DRAM FIFO */
    bool has_free_space;     /* the log is not full, so only the write budget can refuse it */
    bool is_ghost_hit;       /* the ghost queue knew its key; admission_decide may also set this */
};

enum admission_decision {
    DECISION_ADMIT,
    DECISION_REJECT,
    DECISION_SHORT_LIVED,
    DECISION_OVER_BUDGET
};

struct admission;

/* Reads "auto", "ghost", "all" or "random:P". */
int admission_parse(const char *text, struct admission_rule *rule);

/* All the memory that admission_new takes. It depends on neither capacity_bytes nor fifo_bytes. */
size_t admission_bytes(const struct admission_config *config);

/* Returns NULL when out of memory. */
struct admission *admission_new(const struct admission_config *config);
void admission_free(struct admission *admission);

/* ---- Any thread ---- */

/* Takes note of a get, before it looks the key up, and then of its miss. */
void admission_on_get(struct admission *admission, uint64_t hash);
void admission_on_miss(struct admission *admission, uint64_t hash);

/* Takes note of a set or a delete, before it takes effect. */
void admission_on_set(struct admission *admission, uint64_t hash, uint64_t bytes,
                      uint32_t ttl_seconds);
void admission_on_delete(struct admission *admission, uint64_t hash);

/* Reports whether a key that is being set may skip the DRAM FIFO by having come back. The host then
 * has it judged at once, with is_ghost_hit. */
bool admission_take_ghost_hit(struct admission *admission, uint64_t hash);

/* Starts what a decision on this key will need on its way from memory. */
void admission_prefetch(const struct admission *admission, uint64_t hash);

/* ---- One call at a time ---- */

/* Gives the time in seconds, and all the bytes that the devices have been written since
 * admission_new. Call it before each batch of decisions. */
void admission_set_time(struct admission *admission, uint32_t now, uint64_t written_bytes);

/* Judges an object that cannot stay in DRAM, and takes it that the host does as it says. */
enum admission_decision admission_decide(struct admission *admission, struct candidate *candidate);

/* Takes note of the rest of a value that was judged by its start. */
void admission_on_remainder(struct admission *admission, uint64_t bytes,
                            enum admission_decision decision);

/* Of a live object in a segment being evicted: whether the write budget lets it be carried over,
 * and whether it is also worth the write and the space. Neither changes anything. */
bool admission_budget_allows(const struct admission *admission, const struct candidate *candidate);
bool admission_should_reinsert(const struct admission *admission,
                               const struct candidate *candidate);

/* Takes note of each such object, with the hits that it had before the policy saw it. */
void admission_on_reclaim(struct admission *admission, const struct candidate *candidate,
                          bool is_reinserted);
