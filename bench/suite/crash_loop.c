/* Crashes caches of several shapes against a model, until it has done so often enough.
 *
 *   crash_loop kills|cuts COUNT
 *
 * Prints a "name value" line for each figure. Kills are real, and power cuts are simulated. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "tests/support/kill_harness.h"
#include "tests/support/power_cuts.h"

enum { KILLS_OF_ONE_CACHE = 50 };

#define SINGLE "device_size=2M memory=2M dram_fifo=64k"
#define STRIPED "device_size=2M memory=6M dram_fifo=64k admission=all"

static void print(const char *name, uint64_t value)
{
    printf("%s %" PRIu64 "\n", name, value);
}

static void run_kills(uint64_t wanted)
{
    static const struct kill_plan shapes[] = {
        {.devices = 1, .options = SINGLE " device_size=8M"},
        {.devices = 1, .options = SINGLE " device_size=4M admission=all io=sync"},
        {.devices = 1, .options = SINGLE " device_size=4M admission=all objects=200"},
        {.devices = 4, .options = STRIPED},
        {.devices = 2, .options = STRIPED " parity=1 io=sync"},
    };
    struct kill_tally sum = {0};

    for (uint64_t seed = 0; sum.kills < wanted; seed++) {
        struct kill_plan plan = shapes[seed % COUNT_OF(shapes)];

        plan.seed = seed;
        plan.kills = (unsigned)MIN(wanted - sum.kills, KILLS_OF_ONE_CACHE);
        struct kill_tally tally = kills_run(&plan);
        sum.kills += tally.kills;
        sum.kills_in_recovery += tally.kills_in_recovery;
        sum.hits_after_restart += tally.hits_after_restart;
        sum.forbidden += tally.forbidden + tally.errors;
    }
    print("kills", sum.kills);
    print("kills_in_recovery", sum.kills_in_recovery);
    print("kills_hits", sum.hits_after_restart);
    print("kills_forbidden", sum.forbidden);
}

static void run_cuts(uint64_t wanted)
{
    static const struct cut_plan shapes[] = {
        {"a", SINGLE " admission=all", .keep = true},
        {"a", SINGLE, .keep = false, .stride = 3},
        {"a", SINGLE, .keep = true},
        {"a,b", STRIPED " parity=1", .keep = true, .stride = 3, .loses_device = true},
        {"a,b,c,d", STRIPED, .keep = true, .stride = 3},
        {"a,b,c,d", STRIPED, .keep = true, .stride = 3, .loses_device = true},
    };
    struct cut_tally sum = {0};

    for (uint64_t seed = 0; sum.cuts < wanted; seed++) {
        struct cut_plan plan = shapes[seed % COUNT_OF(shapes)];

        plan.seed = seed;
        plan.lives = 3;
        plan.requests = 250;
        plan.only_cuts = true;
        struct cut_tally tally = cuts_run(&plan);
        sum.cuts += tally.cuts;
        sum.crashes_in_recovery += tally.crashes_in_recovery;
        sum.forbidden += tally.forbidden + tally.errors;
        sum.owed += tally.owed;
        sum.lost += tally.lost;
    }
    print("cuts", sum.cuts);
    print("cuts_in_recovery", sum.crashes_in_recovery);
    print("cuts_forbidden", sum.forbidden);
    print("cuts_owed", sum.owed);
    print("cuts_lost", sum.lost);
}

int main(int argc, char **argv)
{
    uint64_t wanted = argc == 3 ? strtoull(argv[2], NULL, 10) : 0;

    if (wanted && strcmp(argv[1], "kills") == 0) {
        run_kills(wanted);
    } else if (wanted && strcmp(argv[1], "cuts") == 0) {
        run_cuts(wanted);
    } else {
        fprintf(stderr, "usage: crash_loop kills|cuts COUNT\n");
        return 2;
    }
    return 0;
}
