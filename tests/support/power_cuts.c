#include "tests/support/power_cuts.h"

#include <inttypes.h>

#include "engine/api/cache.h"
#include "tests/support/require.h"
#include "tests/support/tier_of.h"

enum { KEYS = 200, SYNC_RARITY = 12 };

enum stage { STAGE_OPENING, STAGE_RUNNING, STAGE_CLOSING };

/* A synced value. */
struct debt {
    uint32_t version; /* 0 for none */
    struct residence residence;
};

/* A crashed machine, and what had been promised when it crashed. */
struct wreck {
    struct simulated *machine;
    enum crash crash;
    enum stage stage;
    bool was_recovering;
    uint64_t step;
    struct floors floors;
    struct floors synced;
    struct wreck *next;
};

struct campaign {
    const struct cut_plan *plan;
    struct cut_tally tally;
    struct oracle *oracle;
    struct workload *workload;
    struct simulated *machine;
    unsigned life;
    bool follows_kill;
    uint64_t last_inherited; /* sequence of a segment */
    struct debt debts[KEYS];

    _Atomic enum stage stage;
    atomic_bool is_recovering;      /* in the background */
    _Atomic(struct wreck *) wrecks; /* not yet examined; the latest first */

    /* The watch's. */
    struct random random;
    uint64_t steps;
    uint64_t last_claiming_step;
};

static size_t count_devices(const struct cut_plan *plan)
{
    return (strlen(plan->devices) + 1) / 2;
}

static weir *open_on(const struct campaign *campaign, struct simulated *machine, bool background)
{
    const struct cut_plan *plan = campaign->plan;
    weir_options *options =
        cache_options("devices=%s %s power_loss=%s open=%s", plan->devices, plan->options,
                      plan->keep ? "keep" : "discard", background ? "background" : "wait");

    return cache_open(simulated_attach(machine, oracle_attach(campaign->oracle, options)));
}

static enum crash choose_crash(struct campaign *campaign)
{
    static const enum crash crashes[] = {CRASH_KILL,         CRASH_KILL,        CRASH_CUT_KEEPING,
                                         CRASH_CUT_DROPPING, CRASH_CUT_MIXING,  CRASH_CUT_MIXING,
                                         CRASH_CUT_GARBLING, CRASH_CUT_GARBLING};
    size_t first = campaign->plan->only_cuts ? 2 : 0;
    size_t end = campaign->plan->only_kills ? 2 : COUNT_OF(crashes);

    return crashes[first + random_below(&campaign->random, end - first)];
}

/* The floors are read first: they must not promise more than the machine had been asked for. */
static struct wreck *wreck_new(struct campaign *campaign, enum crash crash)
{
    struct oracle *oracle = campaign->oracle;
    struct wreck *wreck = calloc(1, sizeof *wreck);
    bool may_undo = crash != CRASH_KILL && campaign->plan->keep;

    require(wreck);
    floors_copy(oracle, &wreck->synced, &oracle->synced);
    floors_copy(oracle, &wreck->floors, may_undo ? &oracle->synced : &oracle->acknowledged);
    wreck->crash = crash;
    wreck->stage = campaign->stage;
    wreck->was_recovering = campaign->is_recovering;
    wreck->step = campaign->steps;
    wreck->machine = simulated_crash(campaign->machine, crash, random_next(&campaign->random));
    return wreck;
}

static void watch_step(void *context)
{
    struct campaign *campaign = context;
    unsigned stride = campaign->plan->stride / (campaign->stage == STAGE_OPENING ? 4 : 1);

    if (campaign->steps++ % MAX(stride, 1))
        return;

    /* Noise in place of the very first write to a blank device cannot be told from other data. */
    enum crash crash = choose_crash(campaign);
    if (crash == CRASH_CUT_GARBLING && campaign->steps <= campaign->last_claiming_step)
        crash = CRASH_CUT_MIXING;

    struct wreck *wreck = wreck_new(campaign, crash);
    wreck->next = campaign->wrecks;
    while (!atomic_compare_exchange_weak(&campaign->wrecks, &wreck->next, wreck))
        continue;
}

/* A crash may have torn the parity of what it left unsynced, so a device may be lost without harm
 * only to what this life has written. */
static void note_debts(struct campaign *campaign)
{
    for (uint64_t key = 0; key < KEYS; key++) {
        struct residence residence = residence_of(campaign->workload->cache, key);
        bool counts = residence.is_listed && (!campaign->plan->loses_device ||
                                              residence.sequence > campaign->last_inherited);

        campaign->debts[key] = (struct debt){counts ? campaign->oracle->begun[key] : 0, residence};
    }
}

static bool is_owed(const struct campaign *campaign, const struct wreck *wreck, uint64_t key)
{
    const struct debt *debt = &campaign->debts[key];

    /* What a kill left unsynced is still unsynced while it is being recovered. */
    if (wreck->stage == STAGE_OPENING && wreck->crash != CRASH_KILL && campaign->follows_kill)
        return false;
    return debt->version && debt->version == campaign->oracle->begun[key] &&
           debt->residence.segment->sequence == debt->residence.sequence;
}

static void examine_key(struct campaign *campaign, const struct wreck *wreck, weir *restarted,
                        uint64_t key)
{
    bool stays_warm = campaign->plan->keep || wreck->crash == CRASH_KILL;
    bool is_hit = oracle_get(campaign->oracle, restarted, key, &wreck->floors) != VALUE_MISSING;

    if (!stays_warm && wreck->stage == STAGE_RUNNING)
        campaign->tally.forbidden += is_hit;
    if (!stays_warm || !is_owed(campaign, wreck, key))
        return;

    /* It may have expired, or lost its first fragments to eviction. */
    bool is_lost = !is_hit && cache_version(campaign->workload->cache, key) >= 0;
    campaign->tally.owed += is_hit || is_lost;
    campaign->tally.lost += is_lost;
}

static uint64_t count_faults(const struct campaign *campaign)
{
    return campaign->oracle->forbidden + campaign->tally.forbidden + campaign->tally.lost;
}

static void examine(struct campaign *campaign, const struct wreck *wreck)
{
    const struct cut_plan *plan = campaign->plan;
    uint64_t faults = count_faults(campaign);

    /* Before its first format is done, a cache cannot do without a device. */
    if (plan->loses_device && (campaign->life || wreck->stage != STAGE_OPENING)) {
        size_t device = wreck->step % count_devices(plan);
        simulated_remove(wreck->machine, (char[]){plan->devices[2 * device], 0});
    }

    weir *restarted = open_on(campaign, wreck->machine, false);
    for (uint64_t key = 0; key < KEYS; key++)
        examine_key(campaign, wreck, restarted, key);
    campaign->tally.errors += weir_close(restarted) < 0;

    *(wreck->crash == CRASH_KILL ? &campaign->tally.kills : &campaign->tally.cuts) += 1;
    campaign->tally.crashes_in_recovery += wreck->stage == STAGE_OPENING;
    campaign->tally.crashes_in_background_recovery += wreck->was_recovering;
    if (count_faults(campaign) != faults && !plan->quiet)
        fprintf(stderr,
                "seed %" PRIu64 ", life %u, step %" PRIu64 ", crash %d: %" PRIu64
                " values are forbidden or lost\n",
                plan->seed, campaign->life, wreck->step, wreck->crash,
                count_faults(campaign) - faults);
}

static void examine_wrecks(struct campaign *campaign)
{
    for (struct wreck *wreck = atomic_exchange(&campaign->wrecks, NULL), *next = NULL; wreck;
         wreck = next) {
        next = wreck->next;
        examine(campaign, wreck);
        simulated_free(wreck->machine);
        free(wreck);
    }
}

static void begin_life(struct campaign *campaign)
{
    if (campaign->life && campaign->plan->before_open)
        campaign->plan->before_open(campaign->machine, campaign->life);

    if (!campaign->life || campaign->plan->before_open)
        campaign->last_claiming_step = campaign->steps + 2 * count_devices(campaign->plan);

    campaign->stage = STAGE_OPENING;
    simulated_watch(campaign->machine, watch_step, campaign);
    recovery_gate_close();
    campaign->workload->cache = open_on(campaign, campaign->machine, campaign->plan->background);
    campaign->stage = STAGE_RUNNING;
    campaign->is_recovering = cache_stat(campaign->workload->cache, "recovering");

    campaign->last_inherited = campaign->workload->cache->object_map.table->last_sequence;
    note_debts(campaign);
    examine_wrecks(campaign);
    if (!campaign->is_recovering)
        (void)oracle_settle(campaign->oracle, campaign->workload->cache);

    if (campaign->life && campaign->plan->after_open)
        campaign->plan->after_open(campaign->machine, campaign->life, campaign->workload);
    examine_wrecks(campaign);
}

/* In two lives of three, the recovery is too slow to end. */
static void advance_recovery(struct campaign *campaign, unsigned request)
{
    weir *cache = campaign->workload->cache;
    unsigned steps = campaign->life % 3 ? 2 : cache->object_map.table->slots * 2;

    if (campaign->is_recovering && request % MAX(campaign->plan->requests / steps, 1) == 0) {
        recovery_gate_step(cache);
        campaign->is_recovering = cache_stat(cache, "recovering");
    }
}

static void make_requests(struct campaign *campaign)
{
    const struct cut_plan *plan = campaign->plan;
    struct workload *workload = campaign->workload;
    uint64_t first_part = journal_generation_start(workload->cache->object_map.journal);

    for (unsigned request = 0; request < plan->requests; request++) {
        uint64_t syncs = workload->syncs;

        advance_recovery(campaign, request);
        workload_run(workload, 1);
        examine_wrecks(campaign);
        if (workload->syncs != syncs)
            note_debts(campaign);
    }

    campaign->tally.evicted_segments += cache_stat(workload->cache, "evicted_segments");
    campaign->tally.carried_objects += cache_stat(workload->cache, "carried_objects");
    campaign->tally.rebuilt_extents += cache_stat(workload->cache, "rebuilt_extents");
    campaign->tally.journal_parts +=
        (journal_generation_start(workload->cache->object_map.journal) - first_part) >> 32;
}

/* The close is crashed too, but the next life goes on from a crash just before it. */
static void end_life(struct campaign *campaign)
{
    struct oracle *oracle = campaign->oracle;

    simulated_watch(campaign->machine, NULL, NULL);
    examine_wrecks(campaign);
    struct wreck *heir = wreck_new(campaign, choose_crash(campaign));

    campaign->tally.unfinished_recoveries += campaign->is_recovering;
    campaign->stage = STAGE_CLOSING;
    recovery_gate_open(1000);
    simulated_watch(campaign->machine, watch_step, campaign);
    campaign->tally.errors += weir_close(campaign->workload->cache) < 0;
    memset(campaign->debts, 0, sizeof campaign->debts);
    examine_wrecks(campaign);

    simulated_free(campaign->machine);
    campaign->machine = heir->machine;
    campaign->follows_kill = heir->crash == CRASH_KILL;
    floors_copy(oracle, &oracle->acknowledged, &heir->floors);
    floors_copy(oracle, &oracle->synced, &heir->synced);
    free(heir);
}

struct cut_tally cuts_run(const struct cut_plan *plan)
{
    struct campaign campaign = {.plan = plan,
                                .oracle = oracle_new(KEYS),
                                .machine = simulated_new(),
                                .random = {~plan->seed}};

    campaign.oracle->quiet = plan->quiet;
    campaign.workload = workload_new(campaign.oracle, plan->seed, SYNC_RARITY);
    for (; campaign.life < plan->lives; campaign.life++) {
        begin_life(&campaign);
        make_requests(&campaign);
        end_life(&campaign);
    }

    campaign.tally.hits = campaign.oracle->hits;
    campaign.tally.forbidden += campaign.oracle->forbidden;
    campaign.tally.errors += campaign.workload->errors;
    simulated_free(campaign.machine);
    free(campaign.workload);
    oracle_free(campaign.oracle);
    return campaign.tally;
}
