/* Prints a trace in the oracleGeneral format, without the index of each key's next request.
 *
 *   binary_trace TRACE                a trace in any format
 *   binary_trace KEYS REQUESTS        synthetic: Zipf with an exponent of 0.9
 *   binary_trace KEYS REQUESTS SEED   that, with the object sizes of a CDN */
#include <math.h>
#include <stdio.h>

#include "base/bytes.h"
#include "base/hash.h"
#include "base/units.h"
#include "bench/load/key_distribution.h"
#include "tests/support/require.h"
#include "tools/lib/trace/trace.h"

static void print_record(uint64_t time_seconds, uint64_t key, uint64_t bytes)
{
    uint8_t record[24];

    store32(record, (uint32_t)time_seconds);
    store64(record + 4, key);
    store32(record + 12, (uint32_t)bytes);
    store64(record + 16, UINT64_MAX);
    require(fwrite(record, sizeof record, 1, stdout) == 1);
}

static void convert(const char *path)
{
    struct trace *trace = NULL;
    struct trace_event event;
    int rc = 0;

    require(trace_open(path, &trace) == 0);
    while ((rc = trace_read(trace, &event, 1)) > 0)
        print_record(event.time_seconds, event.key_id, event.value_bytes);
    require(rc == 0);
    trace_close(trace);
}

/* Log-normal, with half of the objects above 128 KiB. The spread puts a sixth of the bytes in
 * objects under 1 MiB, near the 12 to 15% that the C2DN paper gives for its traces. */
static uint64_t cdn_object_bytes(uint64_t key)
{
    uint64_t bits = hash_mix(hash_mix(key) + 1);
    double radius = sqrt(-2 * log(((double)(bits >> 32) + 1) / 0x1p32));
    double normal = radius * cos(2 * M_PI * (double)(uint32_t)bits / 0x1p32);

    return (uint64_t)fmin(ceil(128 * 1024 * exp(2 * normal)), UINT32_MAX);
}

static void generate(const char *keys_text, const char *requests_text, const char *seed_text)
{
    const struct skew skew = {.kind = SKEW_ZIPF, .parameter = 0.9};
    uint64_t seed = 1;
    struct key_distribution distribution;
    uint64_t keys = 0;
    uint64_t requests = 0;

    require(parse_count(keys_text, &keys) == 0 && keys > 0);
    require(parse_count(requests_text, &requests) == 0);
    require(!seed_text || parse_count(seed_text, &seed) == 0);
    key_distribution_init(&distribution, &skew, keys, 1);

    /* Each seed has keys of its own, and so other sizes and buckets. */
    struct rng rng = {seed};
    for (uint64_t i = 0; i < requests; i++) {
        uint64_t key = key_distribution_next(&distribution, &rng) + (seed_text ? seed * keys : 0);

        print_record(i / 1000, key, seed_text ? cdn_object_bytes(key) : TRACE_DEFAULT_VALUE_BYTES);
    }
}

int main(int count, char **words)
{
    require(count >= 2 && count <= 4);
    if (count == 2)
        convert(words[1]);
    else
        generate(words[1], words[2], words[3]);
    require(fflush(stdout) == 0);
    return 0;
}
