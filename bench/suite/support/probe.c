#include "bench/suite/support/probe.h"

enum { MAX_BATCH = 256 };

void figure(const char *name, double value)
{
    printf("%s %.9g\n", name, value);
}

double seconds_since(uint64_t start_ns)
{
    return (double)(monotonic_ns() - start_ns) / (double)NS_PER_SECOND;
}

double peak_resident_bytes(void)
{
    static const char label[] = "VmHWM:";
    FILE *file = fopen("/proc/self/status", "re");
    char line[256] = "";

    require(file);
    while (strncmp(line, label, strlen(label)) != 0)
        require(fgets(line, sizeof line, file));
    fclose(file);
    return 1024 * strtod(line + strlen(label), NULL);
}

const uint8_t *probe_value(void)
{
    static uint8_t value[PROBE_MAX_VALUE_BYTES];

    if (!load64(value))
        random_fill(&(struct random){1}, value, sizeof value);
    return value;
}

static void set_in_batches(weir *cache, uint64_t key, uint64_t end, size_t value_bytes,
                           unsigned batch)
{
    weir_completion done[MAX_BATCH];
    weir_queue *queue = NULL;

    require(batch <= MAX_BATCH && weir_queue_new(cache, batch, &queue) == 0);
    while (key < end) {
        int added = 0;

        for (; key < end && added < (int)batch; key++, added++)
            require(weir_queue_set(queue, &key, sizeof key, probe_value(), value_bytes, 0, NULL) ==
                    0);
        require(weir_queue_wait(queue, done, batch, -1) == added);
        while (added--)
            require(done[added].result == 0);
    }
    weir_queue_free(queue);
}

double probe_sets(weir *cache, uint64_t first, uint64_t end, size_t value_bytes, unsigned batch)
{
    const uint8_t *value = probe_value();
    uint64_t start_ns = monotonic_ns();

    if (batch > 1)
        set_in_batches(cache, first, end, value_bytes, batch);
    for (uint64_t key = first; batch <= 1 && key < end; key++)
        require(weir_set(cache, &key, sizeof key, value, value_bytes, 0) == 0);
    return (double)(end - first) / seconds_since(start_ns);
}

bool probe_get(weir *cache, uint64_t key)
{
    weir_item *item = NULL;

    int rc = weir_get(cache, &key, sizeof key, &item);
    require(rc == 0 || rc == -ENOENT);
    weir_item_release(item);
    return rc == 0;
}
