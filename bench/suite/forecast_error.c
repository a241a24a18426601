/* How well a running cache foretells what another size would bring.
 *
 *   forecast_error TRACE MEMORY REQUESTS_PER_SECOND
 *
 * Four caches in DRAM, of 1, 0.5, 2 and 4 times MEMORY, serve the trace's gets side by side. After
 * each stretch of gets but the first, it prints a line for each of the other three: the multiple,
 * and in points the change of the hit ratio that the first cache expects, and the real change. */
#include "base/units.h"
#include "bench/suite/support/probe.h"
#include "tools/lib/trace/trace.h"

enum { STRETCH_GETS = 100000 };

static const double multiples[] = {1, 0.5, 2, 4};

static _Atomic uint64_t clock_seconds;

static weir *open_in_dram(double memory_bytes)
{
    weir_options *options = cache_options("memory=%.0f", memory_bytes);

    weir_options_set_clock(options, test_clock, (void *)&clock_seconds);
    return cache_open(options);
}

static bool get_or_fill(weir *cache, const struct trace_event *event)
{
    if (probe_get(cache, event->key_id))
        return true;

    require(weir_set(cache, &event->key_id, sizeof event->key_id, probe_value(),
                     MIN(event->value_bytes, PROBE_MAX_VALUE_BYTES), event->ttl_seconds) == 0);
    return false;
}

static double expected_for(weir *cache, weir *other)
{
    double ratio;

    require(weir_expected_hit_ratio(cache, cache_stat(other, "capacity_bytes"), &ratio) == 0);
    return ratio;
}

int main(int count, char **words)
{
    weir *caches[COUNT_OF(multiples)];
    double hits[COUNT_OF(multiples)] = {0};
    struct trace *trace = NULL;
    struct trace_event event;
    uint64_t memory_bytes, rate;
    int rc;

    require(count == 4 && parse_size(words[2], &memory_bytes) == 0);
    require(parse_count(words[3], &rate) == 0 && rate && trace_open(words[1], &trace) == 0);
    for (size_t i = 0; i < COUNT_OF(caches); i++)
        caches[i] = open_in_dram(multiples[i] * (double)memory_bytes);

    for (uint64_t gets = 1; (rc = trace_read(trace, &event, 1)) > 0; gets++) {
        clock_seconds = gets / rate;
        for (size_t i = 0; i < COUNT_OF(caches); i++)
            hits[i] += get_or_fill(caches[i], &event);
        if (gets % STRETCH_GETS)
            continue;

        for (size_t i = 1; gets > STRETCH_GETS && i < COUNT_OF(caches); i++)
            printf("%g %.3f %.3f\n", multiples[i],
                   100 * (expected_for(caches[0], caches[i]) - expected_for(caches[0], caches[0])),
                   100 * (hits[i] - hits[0]) / STRETCH_GETS);
        memset(hits, 0, sizeof hits);
    }

    require(rc == 0);
    trace_close(trace);
    for (size_t i = 0; i < COUNT_OF(caches); i++)
        require(weir_close(caches[i]) == 0);
    return 0;
}
