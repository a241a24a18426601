/* streaming FILE: a 1 GiB value under memory=64M, written and read as a stream, and ranges of it.
 */
#include "bench/suite/support/probe.h"

enum { RANGE_BYTES = 100000, RANGES = 200, DEPTH = 4 };

static uint8_t buffer[PROBE_MAX_VALUE_BYTES];

static void write_value(weir *cache)
{
    weir_writer *writer = NULL;

    require(weir_writer_begin(cache, "film", 4, 0, &writer) == 0);
    for (uint64_t written = 0; written < GIB; written += PROBE_MAX_VALUE_BYTES)
        require(weir_writer_append(writer, probe_value(), PROBE_MAX_VALUE_BYTES) == 0);
    require(weir_writer_commit(writer) == 0 && weir_sync(cache) == 0);
}

static void measure_stream(weir *cache)
{
    weir_reader *reader = NULL;
    uint64_t start_ns = monotonic_ns();

    require(weir_reader_open(cache, "film", 4, &reader) == 0);
    for (uint64_t offset = 0; offset < GIB; offset += sizeof buffer)
        require(weir_reader_read(reader, buffer, sizeof buffer, offset) == sizeof buffer);
    figure("stream_bytes_per_second", (double)GIB / seconds_since(start_ns));
    require(memcmp(buffer, probe_value(), sizeof buffer) == 0);
    weir_reader_close(reader);
}

/* With as many reads of 1 MiB in flight as fio has. */
static void measure_queued_stream(weir *cache)
{
    static uint8_t buffers[DEPTH][PROBE_MAX_VALUE_BYTES];
    weir_reader *reader = NULL;
    weir_queue *queue = NULL;
    weir_completion done;

    memset(buffers, 0, sizeof buffers);
    uint64_t start_ns = monotonic_ns();
    require(weir_queue_new(cache, DEPTH, &queue) == 0 &&
            weir_reader_open(cache, "film", 4, &reader) == 0);
    for (uint64_t turn = 0; turn < GIB / MIB + DEPTH; turn++) {
        done.context = buffers[turn % DEPTH];
        require(turn < DEPTH || (weir_queue_wait(queue, &done, 1, -1) == 1 && done.result == MIB));
        require(turn >= GIB / MIB ||
                weir_queue_read(queue, reader, done.context, MIB, turn * MIB, done.context) == 0);
    }
    figure("queued_stream_bytes_per_second", (double)GIB / seconds_since(start_ns));
    require(memcmp(buffers[0], probe_value(), MIB) == 0);
    weir_reader_close(reader);
    weir_queue_free(queue);
}

static void measure_ranges(weir *cache)
{
    struct random random = {1};
    uint64_t most_bytes = 0;

    for (int i = 0; i < RANGES; i++) {
        uint64_t before = cache_stat(cache, "flash_bytes_read");

        require(weir_read(cache, "film", 4, buffer, RANGE_BYTES,
                          random_below(&random, GIB - RANGE_BYTES)) == RANGE_BYTES);
        most_bytes = MAX(most_bytes, cache_stat(cache, "flash_bytes_read") - before);
    }
    figure("range_kib_read", (double)most_bytes / KIB);
}

int main(int argument_count, char **arguments)
{
    require(argument_count == 2);
    weir *cache = cache_open(
        cache_options("devices=%s device_size=1280M memory=64M format=force", arguments[1]));

    write_value(cache);
    measure_stream(cache);
    measure_queued_stream(cache);
    measure_ranges(cache);
    figure("streaming_resident_mib", peak_resident_bytes() / MIB);
    return weir_close(cache) != 0;
}
