/* The words that traces use for their operations, and --ops, which gives the meaning of others. */
#pragma once

#include "tools/lib/trace/trace_types.h"

struct operation_meaning {
    enum trace_operation operation;
    bool keeps_ttl;  /* a set that leaves the expiry as it is */
    bool is_skipped; /* the row is no request to a cache */
};

/* A map is as "get=A+B,set=C,delete=D,skip=E". A word that ends in '*' stands for all that begin
 * so. Letter case is ignored. */
int operations_check_map(const char *map);

/* `map` has been checked, or is NULL. */
bool operations_find_in_map(const char *map, const char *word, struct operation_meaning *meaning);

bool operations_find_usual(const char *word, struct operation_meaning *meaning);
