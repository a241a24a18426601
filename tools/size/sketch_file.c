#include "tools/size/sketch_file.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "tools/lib/report/file.h"
#include "tools/lib/text/source.h"

int sketch_file_write(const char *path, const struct wss_series *wss_series)
{
    uint8_t *bytes = NULL;
    size_t size;

    int rc = wss_series_encode(wss_series, &bytes, &size);
    if (rc == 0)
        rc = report_file_write(path, bytes, size);
    free(bytes);
    return rc;
}

/* Returns how many bytes it read, which is `capacity` unless the file ends first. */
static ssize_t read_start(const char *path, uint8_t *bytes, size_t capacity)
{
    struct source *source = NULL;
    size_t size = 0;

    int rc = source_open(path, &source);
    if (rc < 0)
        return rc;

    ssize_t got = 0;
    while (size < capacity && (got = source_read(source, bytes + size, capacity - size)) > 0)
        size += (size_t)got;
    source_close(source);
    return got < 0 ? got : (ssize_t)size;
}

bool sketch_file_is(const char *path)
{
    uint8_t start[sizeof WSS_SERIES_MAGIC - 1];

    /* What is read from a pipe would be lost to the trace's reader. */
    return source_is_file(path) && read_start(path, start, sizeof start) == sizeof start &&
           memcmp(start, WSS_SERIES_MAGIC, sizeof start) == 0;
}

/* `merged` may still be empty. */
static int merge_file(const char *path, struct wss_series *merged, struct sketch *tmpdir)
{
    struct wss_series wss_series = {0};
    uint8_t *bytes = malloc(WSS_SERIES_MAX_BYTES);
    if (!bytes)
        return fail_no_memory();

    bool is_first = !merged->snapshot_count;
    ssize_t size = read_start(path, bytes, WSS_SERIES_MAX_BYTES);
    int rc = size < 0
                 ? (int)size
                 : wss_series_decode(bytes, (size_t)size, tmpdir, is_first ? merged : &wss_series);
    if (rc == 0 && !is_first)
        rc = wss_series_merge(merged, &wss_series, tmpdir);

    wss_series_destroy(&wss_series);
    free(bytes);
    return rc < 0 ? fail(rc, "%s: %s", path, error_message()) : 0;
}

static void describe(const struct wss_series *wss_series, struct sketch *tmpdir,
                     struct size_result *result)
{
    result->working_set_is_estimated = true;
    result->has_times = wss_series->snapshot_count > 1;
    result->peak = wss_series->peak;
    result->time_point_count = wss_series->snapshot_count;

    for (unsigned frame = 0; frame < wss_series->snapshot_count; frame++) {
        struct amount held = wss_series_count(wss_series, frame, tmpdir);

        result->time_points[frame] = (struct time_point){
            .time_seconds = wss_series->base_seconds + wss_series->snapshots[frame].time,
            .working_set = held,
            .footprint = {NAN, NAN}};
        result->peak.objects = fmax(result->peak.objects, held.objects);
        result->peak.bytes = fmax(result->peak.bytes, held.bytes);
    }
}

int sketch_files_merge(const char *const *paths, size_t count, const char *merged_path,
                       struct size_result *result)
{
    struct wss_series merged = {0};
    struct sketch *tmpdir = sketch_new();
    int rc = tmpdir ? 0 : fail_no_memory();

    for (size_t i = 0; rc == 0 && i < count; i++)
        rc = merge_file(paths[i], &merged, tmpdir);
    if (rc == 0) {
        result->name = paths[0];
        result->sketch_count = count;
        describe(&merged, tmpdir, result);
    }
    if (rc == 0 && merged_path)
        rc = sketch_file_write(merged_path, &merged);

    wss_series_destroy(&merged);
    sketch_free(tmpdir);
    return rc;
}
