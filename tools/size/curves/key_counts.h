/* Counts the gets of each key, or of a sample of keys, to find a workload's footprint and skew. */
#pragma once

#include "tools/size/curves/access.h"
#include "tools/size/curves/sample.h"

/* A field is NAN if the workload has too little data for it. */
struct popularity {
    double one_hit_wonders; /* the share of requested keys that were requested once */
    double zipf_alpha;      /* the slope of gets over rank, both logarithmic */
    double top_tenth;       /* the share of the gets that go to the top 10% of the keys */
};

struct key_counts;

/* `max_keys` of 0 counts every key. Returns NULL when out of memory. */
struct key_counts *key_counts_new(uint64_t max_keys);

/* NULL is allowed. */
void key_counts_free(struct key_counts *counter);

int key_counts_run(struct key_counts *counter, const struct access *accesses, size_t count);

/* Returns the total of every object that was ever stored, each at its first size. */
struct amount key_counts_footprint(const struct key_counts *counter);

/* `gets` is the number of gets for all keys, sampled or not. */
int key_counts_popularity(const struct key_counts *counter, uint64_t gets,
                          struct popularity *popularity);

double key_counts_sample_rate(const struct key_counts *counter);
