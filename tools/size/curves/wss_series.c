#include "tools/size/curves/wss_series.h"

#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/hash.h"

enum {
    MAGIC_BYTES = 8,
    AT_VERSION = 8,
    AT_SNAPSHOT_COUNT = 12,
    AT_BASE = 16,
    AT_INTERVAL = 24,
    AT_PEAK_OBJECTS = 28,
    AT_PEAK_BYTES = 36,
    HEADER_BYTES = 44,
    SNAPSHOT_HEADER_BYTES = 8,
    CHECKSUM_BYTES = 8,
    BRIEF_SNAPSHOTS = WSS_SERIES_MAX_SNAPSHOTS - 1,
};

void wss_series_destroy(struct wss_series *series)
{
    while (series->snapshot_count)
        free(series->snapshots[--series->snapshot_count].bytes);
}

static int take_snapshot(struct wss_series *series, const struct sketch *sketch, uint32_t time,
                         bool is_brief)
{
    uint8_t *bytes = malloc(SKETCH_MAX_ENCODED_BYTES);
    if (!bytes)
        return fail_no_memory();

    size_t size = sketch_encode(sketch, time, is_brief, bytes);
    uint8_t *trimmed = realloc(bytes, size);
    series->snapshots[series->snapshot_count++] =
        (struct wss_series_snapshot){time, (uint32_t)size, trimmed ? trimmed : bytes};
    return 0;
}

static void double_interval(struct wss_series *series)
{
    unsigned kept = 0;

    series->interval_seconds *= 2;
    series->next_time = align_up(series->next_time, series->interval_seconds);
    for (unsigned i = 0; i < series->snapshot_count; i++) {
        if (series->snapshots[i].time % series->interval_seconds)
            free(series->snapshots[i].bytes);
        else
            series->snapshots[kept++] = series->snapshots[i];
    }
    series->snapshot_count = kept;
}

int wss_series_record(struct wss_series *series, struct sketch *sketch,
                      const struct access *accesses, size_t count)
{
    if (count && !series->interval_seconds) {
        series->interval_seconds = 1;
        series->next_time = accesses[0].now;
    }

    for (size_t done = 0; done < count;) {
        size_t end = done;
        int rc = 0;

        while (end < count && accesses[end].now <= series->next_time)
            end++;
        sketch_run(sketch, accesses + done, end - done);
        done = end;

        if (done < count && series->snapshot_count == BRIEF_SNAPSHOTS) {
            double_interval(series);
        } else if (done < count) {
            rc = take_snapshot(series, sketch, (uint32_t)series->next_time, true);
            series->next_time += series->interval_seconds;
        }
        if (rc < 0)
            return rc;
    }
    return 0;
}

int wss_series_end(struct wss_series *series, const struct sketch *sketch, uint32_t now)
{
    return take_snapshot(series, sketch, now, false);
}

static const struct wss_series_snapshot *last_snapshot(const struct wss_series *series)
{
    return &series->snapshots[series->snapshot_count - 1];
}

/* `time` is a multiple of the interval, or at or past the end. */
static void add_snapshot_at(struct sketch *sketch, const struct wss_series *series, uint32_t time)
{
    for (const struct wss_series_snapshot *snapshot = series->snapshots;
         snapshot <= last_snapshot(series); snapshot++) {
        if (snapshot->time == time || (snapshot == last_snapshot(series) && snapshot->time < time))
            sketch_merge(sketch, snapshot->bytes, snapshot->size);
    }
}

static int merge_snapshot(struct wss_series *merged, const struct wss_series *a,
                          const struct wss_series *b, uint32_t time, bool is_brief,
                          struct sketch *scratch)
{
    sketch_clear(scratch);
    add_snapshot_at(scratch, a, time);
    add_snapshot_at(scratch, b, time);

    struct amount held = sketch_count(scratch, time);
    merged->peak.objects = fmax(merged->peak.objects, held.objects);
    merged->peak.bytes = fmax(merged->peak.bytes, held.bytes);
    return take_snapshot(merged, scratch, time, is_brief);
}

int wss_series_merge(struct wss_series *series, const struct wss_series *other,
                     struct sketch *scratch)
{
    uint64_t start = MIN(series->snapshots[0].time, other->snapshots[0].time);
    uint32_t end = MAX(last_snapshot(series)->time, last_snapshot(other)->time);
    struct wss_series merged = {.base_seconds = series->base_seconds,
                                .interval_seconds =
                                    MAX(series->interval_seconds, other->interval_seconds),
                                .peak = {fmax(series->peak.objects, other->peak.objects),
                                         fmax(series->peak.bytes, other->peak.bytes)}};
    int rc = 0;

    if (series->base_seconds != other->base_seconds)
        return fail(-EINVAL, "its times are decades from the others' (were they read in the same "
                             "--time-unit?)");
    while (end - start > (uint64_t)merged.interval_seconds * BRIEF_SNAPSHOTS)
        merged.interval_seconds *= 2;

    for (uint64_t time = align_up(start, merged.interval_seconds); rc == 0 && time < end;
         time += merged.interval_seconds)
        rc = merge_snapshot(&merged, series, other, (uint32_t)time, true, scratch);
    if (rc == 0)
        rc = merge_snapshot(&merged, series, other, end, false, scratch);

    wss_series_destroy(rc < 0 ? &merged : series);
    if (rc == 0)
        *series = merged;
    return rc;
}

struct amount wss_series_count(const struct wss_series *series, unsigned snapshot,
                               struct sketch *scratch)
{
    sketch_clear(scratch);
    sketch_merge(scratch, series->snapshots[snapshot].bytes, series->snapshots[snapshot].size);
    return sketch_count(scratch, series->snapshots[snapshot].time);
}

static uint64_t whole(double number)
{
    return (uint64_t)fmin(round(number), 0x1p63);
}

int wss_series_encode(const struct wss_series *series, uint8_t **bytes, size_t *size)
{
    *size = HEADER_BYTES + CHECKSUM_BYTES;
    for (unsigned i = 0; i < series->snapshot_count; i++)
        *size += SNAPSHOT_HEADER_BYTES + series->snapshots[i].size;

    uint8_t *at = *bytes = malloc(*size);
    if (!at)
        return fail_no_memory();

    store64(at, load64((const uint8_t *)WSS_SERIES_MAGIC));
    store32(at + AT_VERSION, WSS_SERIES_VERSION);
    store32(at + AT_SNAPSHOT_COUNT, series->snapshot_count);
    store64(at + AT_BASE, series->base_seconds);
    store32(at + AT_INTERVAL, series->interval_seconds);
    store64(at + AT_PEAK_OBJECTS, whole(series->peak.objects));
    store64(at + AT_PEAK_BYTES, whole(series->peak.bytes));
    at += HEADER_BYTES;

    for (const struct wss_series_snapshot *snapshot = series->snapshots;
         snapshot <= last_snapshot(series); snapshot++) {
        store32(at, snapshot->time);
        store32(at + 4, snapshot->size);
        memcpy(at + SNAPSHOT_HEADER_BYTES, snapshot->bytes, snapshot->size);
        at += SNAPSHOT_HEADER_BYTES + snapshot->size;
    }
    store64(at, hash_public(*bytes, *size - CHECKSUM_BYTES));
    return 0;
}

static int refuse_damaged(const char *part)
{
    return fail(-EINVAL, "the sketch is damaged or cut short: its %s is wrong", part);
}

static int decode_snapshots(const uint8_t *bytes, size_t size, unsigned count,
                            struct sketch *scratch, struct wss_series *series)
{
    while (series->snapshot_count < count) {
        if (size < SNAPSHOT_HEADER_BYTES || load32(bytes + 4) > size - SNAPSHOT_HEADER_BYTES)
            return refuse_damaged("length");

        struct wss_series_snapshot snapshot = {load32(bytes), load32(bytes + 4), NULL};
        bytes += SNAPSHOT_HEADER_BYTES;
        if (snapshot.time == ACCESS_NEVER ||
            (series->snapshot_count && snapshot.time <= last_snapshot(series)->time))
            return refuse_damaged("order of times");
        if (!sketch_merge(scratch, bytes, snapshot.size))
            return refuse_damaged("content");

        snapshot.bytes = malloc(snapshot.size);
        if (!snapshot.bytes)
            return fail_no_memory();
        memcpy(snapshot.bytes, bytes, snapshot.size);
        series->snapshots[series->snapshot_count++] = snapshot;
        bytes += snapshot.size;
        size -= SNAPSHOT_HEADER_BYTES + snapshot.size;
    }
    return size ? refuse_damaged("length") : 0;
}

int wss_series_decode(const uint8_t *bytes, size_t size, struct sketch *scratch,
                      struct wss_series *series)
{
    *series = (struct wss_series){0};
    if (size < MAGIC_BYTES || memcmp(bytes, WSS_SERIES_MAGIC, MAGIC_BYTES) != 0)
        return fail(-EINVAL, "this is no sketch (weir size TRACE --save-sketch FILE makes one)");

    /* A newer version may have another kind of checksum. */
    if (size >= AT_SNAPSHOT_COUNT && load32(bytes + AT_VERSION) > WSS_SERIES_VERSION)
        return fail(-EINVAL, "the sketch has format version %u, but this Weir reads only up to %d",
                    load32(bytes + AT_VERSION), WSS_SERIES_VERSION);
    if (size < HEADER_BYTES + CHECKSUM_BYTES ||
        load64(bytes + size - CHECKSUM_BYTES) != hash_public(bytes, size - CHECKSUM_BYTES))
        return refuse_damaged("checksum");

    uint32_t count = load32(bytes + AT_SNAPSHOT_COUNT);
    series->base_seconds = load64(bytes + AT_BASE);
    series->interval_seconds = load32(bytes + AT_INTERVAL);
    series->peak = (struct amount){(double)load64(bytes + AT_PEAK_OBJECTS),
                                   (double)load64(bytes + AT_PEAK_BYTES)};
    if (!load32(bytes + AT_VERSION) || !count || count > WSS_SERIES_MAX_SNAPSHOTS ||
        count_bits(series->interval_seconds) != 1)
        return refuse_damaged("header");
    return decode_snapshots(bytes + HEADER_BYTES, size - HEADER_BYTES - CHECKSUM_BYTES, count,
                            scratch, series);
}
