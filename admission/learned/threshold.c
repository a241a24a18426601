#include "admission/learned/threshold.h"

#include <math.h>

#include "base/bytes.h"

/* In misses, for writing an object of the mean size. In DRAM a write costs only the copy. */
#define FLASH_PRICE 1.0
#define DRAM_PRICE 0.1

/* Once writes are rarer than one for so many newcomers, few more hits would multiply them. The
 * price then rises with the root of the turn: any faster, and it would stop them altogether. */
#define CHEAP_TURN 4.0

/* The price falls by a fifth for each hundredth more misses than the rival has, to this share. */
#define RELIEF_STEEPNESS 25.0
#define LEAST_RELIEF 0.1
#define SCORE_DOUBT_MISSES 100.0
#define LEAST_SCORE_MISSES 1000.0

/* Once writes are this many times the rival's, too few of them are not why it wins. */
#define MOST_RELIEVED_WRITES 1.5

/* Where sets far outnumber misses no write can save much, though together they may save most. So
 * below this share of misses among sets, the price falls in step, down to the least share. */
#define FULL_PRICE_MISS_SHARE 0.5
#define LEAST_MISS_SHARE 0.02

/* In capacities. The first is assumed while the log has room. */
#define FIRST_TURN 3.0
#define LONGEST_TURN 64.0

/* So much of the capacity counts as having passed the tail and earned nothing. Otherwise a few hot
 * segments could raise the bar until nothing is written, and no others would ever be seen. */
#define TAIL_DOUBT 0.125

enum { SETTLING_ROUNDS = 30 };

void bar_init(struct bar *bar, const struct admission_config *config)
{
    *bar = (struct bar){.turn_ticks = FIRST_TURN * TICKS_PER_CAPACITY,
                        .capacity_bytes = (double)MAX(config->capacity_bytes, 1),
                        .on_flash = config->on_flash,
                        .counts_bytes = config->counts_bytes};
}

void bar_note_newcomer(struct bar *bar, unsigned objects, uint64_t bytes, bool has_room,
                       bool is_written)
{
    double weight = (double)MAX(bytes, objects);

    bar->newcomers += objects;
    bar->newcomer_bytes += weight;
    if (is_written) {
        bar->written_bytes += has_room ? weight / FIRST_TURN : weight;
        bar->pushing_bytes += has_room ? 0 : weight;
    }
}

void bar_note_survivor(struct bar *bar, unsigned kind, uint64_t bytes, bool is_carried)
{
    struct flow *flow = &bar->survivors[kind - NEWCOMER_KINDS][size_band(bytes)];

    flow->objects++;
    flow->bytes += (double)MAX(bytes, 1);
    if (is_carried) {
        bar->written_bytes += (double)bytes;
        bar->pushing_bytes += (double)bytes;
    }
}

double bar_mean_bytes(const struct bar *bar)
{
    return bar->newcomer_bytes / bar->newcomers;
}

void bar_measure_turn(struct bar *bar)
{
    double written_share = MAX(bar->written_bytes / bar->newcomer_bytes, 1 / LONGEST_TURN);

    bar->turn_ticks = MAX(TICKS_PER_CAPACITY / written_share, FIRST_BIN_TICKS);
}

static double price_of(const struct bar *bar)
{
    double miss = bar->counts_bytes ? bar_mean_bytes(bar) : 1;
    double per_byte = miss / bar_mean_bytes(bar);

    if (!bar->on_flash)
        return DRAM_PRICE * per_byte;

    double rarity = sqrt(MAX(bar->turn_ticks / TICKS_PER_CAPACITY / CHEAP_TURN, 1));
    double doubt = SCORE_DOUBT_MISSES * miss;
    double excess =
        (bar->score.our_misses - bar->score.rival_misses) / (bar->score.rival_misses + doubt);
    double more_writes = bar->pushing_bytes / bar->capacity_bytes / (bar->score.rival_turns + 1e-9);
    double thrift = (MOST_RELIEVED_WRITES - MAX(more_writes, 1)) / (MOST_RELIEVED_WRITES - 1);
    double relief = exp(-RELIEF_STEEPNESS * MAX(excess, 0) * MAX(thrift, 0));
    double miss_share = (bar->score.rival_misses + doubt) / (bar->score.sets + doubt);
    double scale = MIN(MAX(miss_share, LEAST_MISS_SHARE) / FULL_PRICE_MISS_SHARE, 1);
    return FLASH_PRICE * per_byte * rarity * MAX(relief, LEAST_RELIEF) * scale;
}

static double height_of(const struct bar *bar, const struct outlook *outlook)
{
    struct {
        double bytes;
        double yield; /* for each of them */
    } tail[(KINDS - NEWCOMER_KINDS) * SIZE_BANDS];
    size_t count = 0;
    double tail_bytes = 0;

    for (unsigned kind = NEWCOMER_KINDS; kind < KINDS; kind++) {
        for (unsigned band = 0; band < SIZE_BANDS; band++) {
            struct flow flow = bar->survivors[kind - NEWCOMER_KINDS][band];
            if (flow.bytes < 1)
                continue;

            tail[count].bytes = flow.bytes;
            tail[count++].yield = outlook->turn_yields[kind] *
                                  outlook_size_factor(outlook, kind, band) *
                                  (bar->counts_bytes ? 1 : flow.objects / flow.bytes);
            tail_bytes += flow.bytes;
        }
    }

    /* What was written and never reached the tail alive has nothing to forgo. */
    tail_bytes = MAX(tail_bytes, bar->pushing_bytes) + TAIL_DOUBT * bar->capacity_bytes;
    double height = bar->price;
    for (unsigned round = 0; round < SETTLING_ROUNDS; round++) {
        double forgone = 0;

        for (size_t i = 0; i < count; i++)
            forgone += tail[i].bytes * MIN(tail[i].yield, height);
        height = bar->price + forgone / tail_bytes;
    }
    return height;
}

static void fade(struct bar *bar, double kept)
{
    bar->newcomers *= kept;
    bar->newcomer_bytes *= kept;
    bar->written_bytes *= kept;
    bar->pushing_bytes *= kept;
    bar->score.rival_turns *= kept;

    /* A score of few misses is mostly chance, so it is kept for longer. */
    double miss = bar->counts_bytes ? bar_mean_bytes(bar) : 1;
    if (MAX(bar->score.our_misses, bar->score.sets * LEAST_MISS_SHARE) >
        LEAST_SCORE_MISSES * miss) {
        bar->score.our_misses *= kept;
        bar->score.rival_misses *= kept;
        bar->score.sets *= kept;
    }

    for (unsigned kind = 0; kind < KINDS - NEWCOMER_KINDS; kind++) {
        for (unsigned band = 0; band < SIZE_BANDS; band++) {
            struct flow *flow = &bar->survivors[kind][band];

            *flow =
                (struct flow){outlook_fade(flow->objects, kept), outlook_fade(flow->bytes, kept)};
        }
    }
}

void bar_set(struct bar *bar, const struct outlook *outlook, struct score score, double kept)
{
    bar->score.our_misses += score.our_misses;
    bar->score.rival_misses += score.rival_misses;
    bar->score.sets += score.sets;
    bar->score.rival_turns += score.rival_turns;
    bar->price = price_of(bar);
    bar->height = height_of(bar, outlook);
    fade(bar, kept);
}
