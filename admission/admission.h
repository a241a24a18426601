/* Admission: which objects are worth a flash write once flash is full. Decisions only, no I/O. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct admission_rule {
    enum { ADMIT_GHOST, ADMIT_ALL, ADMIT_RANDOM } kind;
    double probability; /* of ADMIT_RANDOM */
};

struct candidate {
    unsigned hits;           /* in DRAM, or of the value that it replaced */
    uint32_t seconds_left;   /* of its TTL; 0 if it never expires */
    uint32_t seconds_waited; /* in the DRAM FIFO */
};

enum verdict { VERDICT_ADMIT, VERDICT_REJECT, VERDICT_SHORT_LIVED };

struct admission;

/* Reads "auto", "ghost", "all" or "random:P". */
int admission_parse(const char *text, struct admission_rule *rule);

size_t admission_bytes(struct admission_rule rule, uint64_t capacity_objects);

/* The capacities are those of flash. Returns NULL when out of memory. */
struct admission *admission_new(struct admission_rule rule, uint64_t capacity_objects,
                                uint64_t capacity_bytes);
void admission_free(struct admission *admission);

/* Reports whether a key that is being set has earned flash by coming back. Safe from any thread. */
bool admission_recalls(struct admission *admission, uint64_t hash);

/* Judges an object that cannot stay in DRAM. This call and the next: one thread at a time. */
enum verdict admission_judge(struct admission *admission, const struct candidate *candidate);

/* Takes note of an object that was dropped on VERDICT_REJECT. */
void admission_rejected(struct admission *admission, uint64_t hash, uint64_t bytes);
