/* Replays a trace on simulated devices, with and without the loss of one halfway, under three kinds
 * of redundancy on the same raw capacity. Prints "name value" lines, and plots the hit ratios.
 *
 *   device_loss TRACE RAW_BYTES [PLOT.svg] */
#include <inttypes.h>

#include "base/bytes.h"
#include "tests/support/cache.h"
#include "tests/support/fault_machine.h"
#include "tests/support/require.h"
#include "tools/lib/report/plot.h"
#include "tools/replay/value_tracker.h"

enum { DEVICES = 6, WINDOWS = 100, LOSS_WINDOW = WINDOWS / 2 };

enum { PLOTTED_SETUPS = 4 };

static const struct setup {
    const char *name;
    const char *label;
    const char *options;
    bool loses_device;
} setups[] = {
    {"coded_unharmed", "5+1, no device lost", "stripe=5 parity=1", false},
    {"plain", "parity=0", "parity=0", true},
    {"mirror", "mirror", "stripe=1 parity=1", true},
    {"coded", "5+1", "stripe=5 parity=1", true},
    {"plain_unharmed", NULL, "parity=0", false},
    {"mirror_unharmed", NULL, "stripe=1 parity=1", false},
};

struct counts {
    double gets;
    double misses;
    double bytes;
    double missed_bytes;
};

struct outcome {
    struct counts windows[WINDOWS];
    struct counts second_half;
};

static uint64_t count_requests(const char *path)
{
    struct trace_request request;
    struct trace *trace = NULL;
    uint64_t requests = 0;

    require(trace_open(path, &trace) == 0);
    for (; trace_next(trace, &request) == 1; requests++)
        require(request.operation == TRACE_GET);
    trace_close(trace);
    return requests;
}

/* Fills on a miss. Returns whether it was one. */
static bool play(weir *cache, struct value_tracker *tracker, const struct trace_request *request)
{
    const void *value = NULL;
    weir_item *item = NULL;

    int rc = weir_get(cache, request->key, request->key_size, &item);
    if (rc == 0) {
        require(
            value_tracker_matches(tracker, request, weir_item_data(item), weir_item_size(item)));
        weir_item_release(item);
        return false;
    }

    require(rc == -ENOENT && value_tracker_store(tracker, request, &value) == 0);
    rc = weir_set(cache, request->key, request->key_size, value, request->value_bytes, 0);
    require(rc == 0 || rc == -EFBIG);
    return true;
}

static void add(struct counts *counts, const struct trace_request *request, bool missed)
{
    counts->gets++;
    counts->misses += missed;
    counts->bytes += (double)request->value_bytes;
    counts->missed_bytes += missed ? (double)request->value_bytes : 0;
}

static void replay(const char *path, uint64_t requests, uint64_t raw_bytes,
                   const struct setup *setup, struct outcome *outcome)
{
    struct simulated *machine = simulated_new();
    weir *cache = cache_open(simulated_attach(
        machine,
        cache_options("devices=a,b,c,d,e,f device_size=%" PRIu64 " dram_fifo=%" PRIu64 " %s",
                      raw_bytes / DEVICES, raw_bytes / 100, setup->options)));
    struct value_tracker tracker = {0};
    struct trace_request request;
    struct trace *trace = NULL;

    require(trace_open(path, &trace) == 0);
    for (uint64_t i = 0; i < requests && trace_next(trace, &request) == 1; i++) {
        uint64_t window = i * WINDOWS / requests;

        if (setup->loses_device && window == LOSS_WINDOW && outcome->second_half.gets == 0)
            simulated_remove(machine, "c");

        bool missed = play(cache, &tracker, &request);
        add(&outcome->windows[window], &request, missed);
        if (window >= LOSS_WINDOW)
            add(&outcome->second_half, &request, missed);
    }

    require(cache_stat(cache, "failed_devices") == setup->loses_device);
    require(weir_close(cache) == 0);
    trace_close(trace);
    value_tracker_free(&tracker);
    simulated_free(machine);
}

static double byte_miss_ratio(const struct outcome *outcome)
{
    double bytes = 0;
    double missed_bytes = 0;

    for (size_t window = 0; window < WINDOWS; window++) {
        bytes += outcome->windows[window].bytes;
        missed_bytes += outcome->windows[window].missed_bytes;
    }
    return missed_bytes / bytes;
}

static void draw(const char *path, const struct outcome *outcomes)
{
    struct plot_series series[PLOTTED_SETUPS];
    char names[PLOTTED_SETUPS][80];
    double hit_ratios[PLOTTED_SETUPS][WINDOWS];
    double percents[WINDOWS];
    FILE *out = fopen(path, "we");

    for (size_t s = 0; s < PLOTTED_SETUPS; s++) {
        for (size_t window = 0; window < WINDOWS; window++) {
            const struct counts *counts = &outcomes[s].windows[window];

            percents[window] = 100 * ((double)window + 0.5) / WINDOWS;
            hit_ratios[s][window] = 1 - counts->misses / counts->gets;
        }
        snprintf(names[s], sizeof names[s], "%s: byte miss ratio %.3f", setups[s].label,
                 byte_miss_ratio(&outcomes[s]));
        series[s] = (struct plot_series){names[s], percents, hit_ratios[s], WINDOWS};
    }

    require(out);
    plot_write_line_image(out, &(struct plot){.title = "One of six devices is lost halfway",
                                              .x.label = "share of the trace (%)",
                                              .y.label = "hit ratio",
                                              .series = series,
                                              .series_count = COUNT_OF(series)});
    require(fclose(out) == 0);
}

int main(int argc, char **argv)
{
    static struct outcome outcomes[COUNT_OF(setups)];

    require(argc == 3 || argc == 4);
    uint64_t requests = count_requests(argv[1]);
    require(requests >= WINDOWS);

    for (size_t s = 0; s < COUNT_OF(setups); s++) {
        const struct outcome *outcome = &outcomes[s];
        const char *name = setups[s].name;

        replay(argv[1], requests, strtoull(argv[2], NULL, 10), &setups[s], &outcomes[s]);
        printf("%s_misses_at_loss %.0f\n", name, outcome->windows[LOSS_WINDOW].misses);
        printf("%s_misses_after_loss %.0f\n", name, outcome->second_half.misses);
        printf("%s_byte_miss_ratio %f\n", name, byte_miss_ratio(outcome));
    }
    if (argc == 4)
        draw(argv[3], outcomes);
    return 0;
}
