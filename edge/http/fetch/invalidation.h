/* Has a clerk remove what a response outdates: the entry that it was to revalidate or, after an
 * unsafe method, its URL and those that it names. */
#pragma once

#include "edge/http/fetch/cacheability.h"
#include "edge/net/blocking_worker.h"

struct outdating {
    struct chore chore;
    struct shelf *shelf;
    const struct plan *plan;
    struct verdict *verdict;
    void (*done)(struct outdating *outdating);
};

/* The plan and the verdict are in use until `done`, and the verdict's `started` may change. */
void outdating_start(struct outdating *outdating, struct clerk *clerk, struct shelf *shelf,
                     const struct plan *plan, struct verdict *verdict,
                     void (*done)(struct outdating *outdating));
