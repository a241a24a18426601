/* The settings of admission, which all its parts read. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct admission_rule {
    enum { ADMIT_AUTO, ADMIT_GHOST, ADMIT_ALL, ADMIT_RANDOM } kind;
    double probability; /* used by ADMIT_RANDOM */
};

struct admission_config {
    struct admission_rule rule;
    unsigned shards;         /* how many decisions may be made at once; 0 means 1 */
    uint64_t objects;        /* the most objects that the cache can hold at present */
    uint64_t max_objects;    /* the limit of admission_resize; 0 means `objects` */
    uint64_t capacity_bytes; /* the size of the log */
    uint64_t fifo_bytes;
    uint64_t write_budget;    /* bytes a second; 0 for no limit */
    bool on_flash;            /* false if the log is in DRAM, where writes cause no wear */
    bool counts_bytes;        /* a miss costs its object's size instead of 1 */
    bool filters_always;      /* after the first fill, the rule applies even with free space */
    bool decides_reinsertion; /* the host will call admission_should_reinsert */
};
