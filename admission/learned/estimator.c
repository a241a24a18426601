/* The clock is the bytes of newcomers. It stands still while nothing competes for space, and needs
 * nothing from gets. */
#include "admission/learned/estimator.h"

#include <math.h>
#include <stdlib.h>

#include "admission/learned/threshold.h"
#include "base/bytes.h"
#include "base/hash.h"

/* Of the tracker; the rival has half as many. */
enum { LEAST_PLACES = 512, MOST_PLACES = 16384, OBJECTS_PER_PLACE = 16 };

enum { REVIEWS_PER_TURN = 32, LEAST_RECORDS_PER_REVIEW = 128, RECORDS_TO_LEARN_FROM = 512 };

/* The history's clock follows the turn, so that its few ages tell apart what matters. */
enum { SWEEPS_PER_TURN = 12, LEAST_SWEEP_TICKS = TICKS_PER_CAPACITY / 4, FIRST_FADING_AGE = 3 };

/* Worths are spread by lot over this share either way, so that a kind can be admitted in part. */
#define SPREAD 0.1

struct appraiser {
    /* Constant. The history and the rival may be NULL. */
    struct tracker *tracker;
    struct history *history;
    struct rival *rival;
    uint32_t places;
    double ticks_per_byte;

    _Alignas(CACHE_LINE_BYTES) double now;
    uint32_t seconds;
    bool has_room;
    bool has_learned;
    uint64_t records;
    double ticks_per_second;

    /* At the last review, and what had passed lately by then. */
    struct {
        double now;
        uint32_t seconds;
        uint64_t records;
    } reviewed;
    struct {
        double ticks;
        double seconds;
        double records;
    } lately;

    bool has_met[KIND_FAMILIES][SIZE_BANDS]; /* the first of its like is only guessed at */
    struct bar bar;
    struct outlook outlook;
};

static uint32_t places_for(const struct admission_config *config)
{
    return (uint32_t)clamp(config->objects / OBJECTS_PER_PLACE, LEAST_PLACES, MOST_PLACES);
}

static bool has_history(const struct admission_config *config)
{
    return config->rule.kind == ADMIT_AUTO || config->write_budget;
}

static bool has_rival(const struct admission_config *config)
{
    return config->rule.kind == ADMIT_AUTO && config->on_flash;
}

size_t appraiser_bytes(const struct admission_config *config)
{
    return sizeof(struct appraiser) + tracker_bytes(places_for(config)) +
           (has_history(config) ? history_bytes(config->objects) : 0) +
           (has_rival(config) ? rival_bytes(places_for(config) / 2) : 0);
}

struct appraiser *appraiser_new(const struct admission_config *config)
{
    struct appraiser *appraiser = aligned_alloc(_Alignof(struct appraiser), sizeof *appraiser);
    if (!appraiser)
        return NULL;

    memset(appraiser, 0, sizeof *appraiser);
    appraiser->places = places_for(config);
    appraiser->ticks_per_byte = TICKS_PER_CAPACITY / (double)MAX(config->capacity_bytes, 1);
    bar_init(&appraiser->bar, config);

    appraiser->tracker = tracker_new(appraiser->places, outlook_learn, &appraiser->outlook);
    appraiser->history = has_history(config) ? history_new(config->objects) : NULL;
    appraiser->rival = has_rival(config) ? rival_new(config, appraiser->places / 2) : NULL;
    if (!appraiser->tracker || (has_history(config) && !appraiser->history) ||
        (has_rival(config) && !appraiser->rival)) {
        appraiser_free(appraiser);
        return NULL;
    }
    return appraiser;
}

void appraiser_free(struct appraiser *appraiser)
{
    if (!appraiser)
        return;
    tracker_free(appraiser->tracker);
    history_free(appraiser->history);
    rival_free(appraiser->rival);
    free(appraiser);
}

void appraiser_note_get(struct appraiser *appraiser, uint64_t hash)
{
    tracker_end(appraiser->tracker, hash, ENDED_BY_GET);
    if (appraiser->rival)
        rival_note_get(appraiser->rival, hash);
}

void appraiser_note_miss(struct appraiser *appraiser, uint64_t hash)
{
    if (appraiser->history)
        history_note_miss(appraiser->history, hash);
    if (appraiser->rival)
        rival_note_miss(appraiser->rival, hash);
}

void appraiser_note_set(struct appraiser *appraiser, uint64_t hash, uint64_t bytes,
                        uint32_t ttl_seconds)
{
    tracker_end(appraiser->tracker, hash, ENDED_BY_CHANGE);
    if (appraiser->rival)
        rival_note_set(appraiser->rival, hash, bytes, ttl_seconds);
}

void appraiser_note_delete(struct appraiser *appraiser, uint64_t hash)
{
    tracker_end(appraiser->tracker, hash, ENDED_BY_CHANGE);
    if (appraiser->rival)
        rival_note_delete(appraiser->rival, hash);
}

void appraiser_prefetch(const struct appraiser *appraiser, uint64_t hash)
{
    if (appraiser->history)
        history_prefetch(appraiser->history, hash);
}

void appraiser_note_time(struct appraiser *appraiser, uint32_t now)
{
    appraiser->seconds = MAX(now, appraiser->seconds);
    if (!appraiser->records)
        appraiser->reviewed.seconds = appraiser->seconds;
    if (appraiser->rival)
        rival_set_time(appraiser->rival, appraiser->seconds);
}

static double worth_of(const struct appraiser *appraiser, const struct candidate *candidate,
                       unsigned kind)
{
    const struct outlook *outlook = &appraiser->outlook;
    const struct bar *bar = &appraiser->bar;
    double life_ticks = candidate->seconds_left * appraiser->ticks_per_second;
    double yield = outlook->turn_yields[kind];
    double cost = bar->height;
    uint64_t lot = hash_mix(candidate->hash + appraiser->reviewed.records);

    /* One that expires within the turn earns less, but its bucket gives the space back. */
    if (candidate->seconds_left && life_ticks < bar->turn_ticks) {
        yield = outlook_yield_within(outlook, kind, life_ticks);
        cost = bar->price + (cost - bar->price) * life_ticks / bar->turn_ticks;
    }

    yield *= outlook_size_factor(outlook, kind, size_band(candidate->bytes));
    yield *= 1 + SPREAD * ((double)(lot & 255) / 127.5 - 1);
    return yield / (cost * (bar->counts_bytes ? 1 : (double)MAX(candidate->bytes, 1)));
}

static struct past past_of(const struct appraiser *appraiser, const struct candidate *candidate)
{
    return appraiser->history ? history_read(appraiser->history, candidate->hash)
                              : (struct past){.count = candidate->is_recalled, .was_missed = true};
}

/* A count loses a third for each doubling of its age beyond about half a turn. */
static unsigned faded_count(struct past past)
{
    static const uint8_t sixteenths[HISTORY_AGES - FIRST_FADING_AGE] = {11, 7, 5, 3};

    return past.age < FIRST_FADING_AGE
               ? past.count
               : (past.count * sixteenths[past.age - FIRST_FADING_AGE] + 8) / 16;
}

struct appraisal appraise_newcomer(const struct appraiser *appraiser,
                                   const struct candidate *candidate)
{
    struct past past = past_of(appraiser, candidate);
    unsigned kind = kind_of_newcomer(past, candidate->hits);
    bool is_familiar = appraiser->has_met[kind_family(kind)][size_band(candidate->bytes)];
    double guess = past.count || candidate->hits ? 2 : 0.5;

    /* Hits in the FIFO come in bursts, which say little of the long run, so they do not count. */
    return (struct appraisal){
        .worth =
            appraiser->has_learned && is_familiar ? worth_of(appraiser, candidate, kind) : guess,
        .kind = kind,
        .count = MAX(faded_count(past) + past.was_missed, 1),
        .is_known = past.count > 0,
    };
}

struct appraisal appraise_survivor(const struct appraiser *appraiser,
                                   const struct candidate *candidate)
{
    struct past past = past_of(appraiser, candidate);
    unsigned kind = kind_of_survivor(past, candidate->hits);

    return (struct appraisal){
        .worth = appraiser->has_learned ? worth_of(appraiser, candidate, kind) : 0,
        .kind = kind,
        .count = candidate->hits ? faded_count(past) + candidate->hits : 0,
    };
}

/* Returns the ticks since the last review. */
static double measure_pace(struct appraiser *appraiser, double kept)
{
    double ticks = appraiser->now - appraiser->reviewed.now;

    appraiser->lately.ticks = appraiser->lately.ticks * kept + ticks;
    appraiser->lately.seconds =
        appraiser->lately.seconds * kept + (appraiser->seconds - appraiser->reviewed.seconds);
    appraiser->lately.records = appraiser->lately.records * kept +
                                (double)(appraiser->records - appraiser->reviewed.records);
    appraiser->ticks_per_second = appraiser->lately.ticks / MAX(appraiser->lately.seconds, 1e-3);

    appraiser->reviewed.now = appraiser->now;
    appraiser->reviewed.seconds = appraiser->seconds;
    appraiser->reviewed.records = appraiser->records;
    return ticks;
}

static void review(struct appraiser *appraiser)
{
    struct bar *bar = &appraiser->bar;

    /* Huge objects may pass many turns between reviews; some of the past must outlast them. */
    double kept = exp2(-MIN((appraiser->now - appraiser->reviewed.now) / bar->turn_ticks, 1));
    double ticks = measure_pace(appraiser, kept);

    bar_measure_turn(bar);
    double records_per_turn = appraiser->lately.records / appraiser->lately.ticks * bar->turn_ticks;
    tracker_review(appraiser->tracker,
                   (uint32_t)MIN(4 * (bar->turn_ticks + TICKS_PER_CAPACITY), OLDEST_AGE),
                   appraiser->places / records_per_turn);
    outlook_update(&appraiser->outlook, ticks, bar->turn_ticks);

    struct score score = {0};
    if (appraiser->rival)
        score = rival_review(appraiser->rival, bar_mean_bytes(bar));
    bar_set(bar, &appraiser->outlook, appraiser->has_room ? (struct score){0} : score, kept);
    appraiser->has_learned = appraiser->records >= RECORDS_TO_LEARN_FROM;
}

static void advance(struct appraiser *appraiser, unsigned objects, uint64_t bytes, bool is_written)
{
    double ticks = (double)MAX(bytes, 1) * appraiser->ticks_per_byte;
    double sweep_ticks = MAX(appraiser->bar.turn_ticks / SWEEPS_PER_TURN, LEAST_SWEEP_TICKS);

    bar_note_newcomer(&appraiser->bar, objects, bytes, appraiser->has_room, is_written);
    appraiser->now += MIN(ticks, TICKS_PER_CAPACITY);
    tracker_set_time(appraiser->tracker, (uint64_t)appraiser->now);
    if (appraiser->history)
        history_age(appraiser->history, ticks / sweep_ticks);
}

static bool is_review_due(const struct appraiser *appraiser)
{
    /* The first comes at once, since it starts the samples. */
    return appraiser->records - appraiser->reviewed.records >= LEAST_RECORDS_PER_REVIEW &&
           (!appraiser->reviewed.records || appraiser->now - appraiser->reviewed.now >=
                                                appraiser->bar.turn_ticks / REVIEWS_PER_TURN);
}

void appraiser_record(struct appraiser *appraiser, const struct candidate *candidate,
                      const struct appraisal *appraisal, bool is_written)
{
    if (appraiser->history && appraisal->count)
        history_write(appraiser->history, candidate->hash, appraisal->count);
    tracker_begin(appraiser->tracker, candidate->hash,
                  outlook_label(appraisal->kind, size_band(candidate->bytes)));
    appraiser->records++;

    if (appraisal->kind >= NEWCOMER_KINDS) {
        bar_note_survivor(&appraiser->bar, appraisal->kind, candidate->bytes, is_written);
        return;
    }

    appraiser->has_met[kind_family(appraisal->kind)][size_band(candidate->bytes)] = true;
    appraiser->has_room = candidate->has_room;
    advance(appraiser, 1, candidate->bytes, is_written);
    if (is_review_due(appraiser))
        review(appraiser);
}

void appraiser_record_rest(struct appraiser *appraiser, uint64_t bytes, bool is_written)
{
    advance(appraiser, 0, bytes, is_written);
}
