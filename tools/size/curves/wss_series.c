#include "tools/size/curves/wss_series.h"

#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/hash.h"

enum {
    MAGIC_BYTES = 8,
    AT_VERSION = 8,
    AT_FRAME_COUNT = 12,
    AT_BASE = 16,
    AT_INTERVAL = 24,
    AT_PEAK_OBJECTS = 28,
    AT_PEAK_BYTES = 36,
    HEADER_BYTES = 44,
    FRAME_HEADER_BYTES = 8,
    CHECKSUM_BYTES = 8,
    BRIEF_FRAMES = CHRONICLE_MAX_FRAMES - 1,
};

void chronicle_destroy(struct chronicle *chronicle)
{
    while (chronicle->frame_count)
        free(chronicle->frames[--chronicle->frame_count].bytes);
}

static int take_frame(struct chronicle *chronicle, const struct sketch *sketch, uint32_t time,
                      bool is_brief)
{
    uint8_t *bytes = malloc(SKETCH_MAX_ENCODED_BYTES);
    if (!bytes)
        return fail_no_memory();

    size_t size = sketch_encode(sketch, time, is_brief, bytes);
    uint8_t *trimmed = realloc(bytes, size);
    chronicle->frames[chronicle->frame_count++] =
        (struct chronicle_frame){time, (uint32_t)size, trimmed ? trimmed : bytes};
    return 0;
}

static void double_interval(struct chronicle *chronicle)
{
    unsigned kept = 0;

    chronicle->interval_seconds *= 2;
    chronicle->next_time = align_up(chronicle->next_time, chronicle->interval_seconds);
    for (unsigned i = 0; i < chronicle->frame_count; i++) {
        if (chronicle->frames[i].time % chronicle->interval_seconds)
            free(chronicle->frames[i].bytes);
        else
            chronicle->frames[kept++] = chronicle->frames[i];
    }
    chronicle->frame_count = kept;
}

int chronicle_record(struct chronicle *chronicle, struct sketch *sketch,
                     const struct access *accesses, size_t count)
{
    if (count && !chronicle->interval_seconds) {
        chronicle->interval_seconds = 1;
        chronicle->next_time = accesses[0].now;
    }

    for (size_t done = 0; done < count;) {
        size_t end = done;
        int rc = 0;

        while (end < count && accesses[end].now <= chronicle->next_time)
            end++;
        sketch_run(sketch, accesses + done, end - done);
        done = end;

        if (done < count && chronicle->frame_count == BRIEF_FRAMES) {
            double_interval(chronicle);
        } else if (done < count) {
            rc = take_frame(chronicle, sketch, (uint32_t)chronicle->next_time, true);
            chronicle->next_time += chronicle->interval_seconds;
        }
        if (rc < 0)
            return rc;
    }
    return 0;
}

int chronicle_end(struct chronicle *chronicle, const struct sketch *sketch, uint32_t now)
{
    return take_frame(chronicle, sketch, now, false);
}

static const struct chronicle_frame *last_frame(const struct chronicle *chronicle)
{
    return &chronicle->frames[chronicle->frame_count - 1];
}

/* `time` is a multiple of the interval, or at or past the end. */
static void add_frame_at(struct sketch *sketch, const struct chronicle *chronicle, uint32_t time)
{
    for (const struct chronicle_frame *frame = chronicle->frames; frame <= last_frame(chronicle);
         frame++) {
        if (frame->time == time || (frame == last_frame(chronicle) && frame->time < time))
            sketch_merge(sketch, frame->bytes, frame->size);
    }
}

static int merge_frame(struct chronicle *merged, const struct chronicle *a,
                       const struct chronicle *b, uint32_t time, bool is_brief,
                       struct sketch *scratch)
{
    sketch_clear(scratch);
    add_frame_at(scratch, a, time);
    add_frame_at(scratch, b, time);

    struct amount held = sketch_count(scratch, time);
    merged->peak.objects = fmax(merged->peak.objects, held.objects);
    merged->peak.bytes = fmax(merged->peak.bytes, held.bytes);
    return take_frame(merged, scratch, time, is_brief);
}

int chronicle_merge(struct chronicle *chronicle, const struct chronicle *other,
                    struct sketch *scratch)
{
    uint64_t start = MIN(chronicle->frames[0].time, other->frames[0].time);
    uint32_t end = MAX(last_frame(chronicle)->time, last_frame(other)->time);
    struct chronicle merged = {.base_seconds = chronicle->base_seconds,
                               .interval_seconds =
                                   MAX(chronicle->interval_seconds, other->interval_seconds),
                               .peak = {fmax(chronicle->peak.objects, other->peak.objects),
                                        fmax(chronicle->peak.bytes, other->peak.bytes)}};
    int rc = 0;

    if (chronicle->base_seconds != other->base_seconds)
        return fail(-EINVAL, "its times are decades from the others' (were they read in the same "
                             "--time-unit?)");
    while (end - start > (uint64_t)merged.interval_seconds * BRIEF_FRAMES)
        merged.interval_seconds *= 2;

    for (uint64_t time = align_up(start, merged.interval_seconds); rc == 0 && time < end;
         time += merged.interval_seconds)
        rc = merge_frame(&merged, chronicle, other, (uint32_t)time, true, scratch);
    if (rc == 0)
        rc = merge_frame(&merged, chronicle, other, end, false, scratch);

    chronicle_destroy(rc < 0 ? &merged : chronicle);
    if (rc == 0)
        *chronicle = merged;
    return rc;
}

struct amount chronicle_count(const struct chronicle *chronicle, unsigned frame,
                              struct sketch *scratch)
{
    sketch_clear(scratch);
    sketch_merge(scratch, chronicle->frames[frame].bytes, chronicle->frames[frame].size);
    return sketch_count(scratch, chronicle->frames[frame].time);
}

static uint64_t whole(double number)
{
    return (uint64_t)fmin(round(number), 0x1p63);
}

int chronicle_encode(const struct chronicle *chronicle, uint8_t **bytes, size_t *size)
{
    *size = HEADER_BYTES + CHECKSUM_BYTES;
    for (unsigned i = 0; i < chronicle->frame_count; i++)
        *size += FRAME_HEADER_BYTES + chronicle->frames[i].size;

    uint8_t *at = *bytes = malloc(*size);
    if (!at)
        return fail_no_memory();

    store64(at, load64((const uint8_t *)CHRONICLE_MAGIC));
    store32(at + AT_VERSION, CHRONICLE_VERSION);
    store32(at + AT_FRAME_COUNT, chronicle->frame_count);
    store64(at + AT_BASE, chronicle->base_seconds);
    store32(at + AT_INTERVAL, chronicle->interval_seconds);
    store64(at + AT_PEAK_OBJECTS, whole(chronicle->peak.objects));
    store64(at + AT_PEAK_BYTES, whole(chronicle->peak.bytes));
    at += HEADER_BYTES;

    for (const struct chronicle_frame *frame = chronicle->frames; frame <= last_frame(chronicle);
         frame++) {
        store32(at, frame->time);
        store32(at + 4, frame->size);
        memcpy(at + FRAME_HEADER_BYTES, frame->bytes, frame->size);
        at += FRAME_HEADER_BYTES + frame->size;
    }
    store64(at, hash_public(*bytes, *size - CHECKSUM_BYTES));
    return 0;
}

static int refuse_damaged(const char *part)
{
    return fail(-EINVAL, "the sketch is damaged or cut short: its %s is wrong", part);
}

static int decode_frames(const uint8_t *bytes, size_t size, unsigned count, struct sketch *scratch,
                         struct chronicle *chronicle)
{
    while (chronicle->frame_count < count) {
        if (size < FRAME_HEADER_BYTES || load32(bytes + 4) > size - FRAME_HEADER_BYTES)
            return refuse_damaged("length");

        struct chronicle_frame frame = {load32(bytes), load32(bytes + 4), NULL};
        bytes += FRAME_HEADER_BYTES;
        if (frame.time == ACCESS_NEVER ||
            (chronicle->frame_count && frame.time <= last_frame(chronicle)->time))
            return refuse_damaged("order of times");
        if (!sketch_merge(scratch, bytes, frame.size))
            return refuse_damaged("content");

        frame.bytes = malloc(frame.size);
        if (!frame.bytes)
            return fail_no_memory();
        memcpy(frame.bytes, bytes, frame.size);
        chronicle->frames[chronicle->frame_count++] = frame;
        bytes += frame.size;
        size -= FRAME_HEADER_BYTES + frame.size;
    }
    return size ? refuse_damaged("length") : 0;
}

int chronicle_decode(const uint8_t *bytes, size_t size, struct sketch *scratch,
                     struct chronicle *chronicle)
{
    *chronicle = (struct chronicle){0};
    if (size < MAGIC_BYTES || memcmp(bytes, CHRONICLE_MAGIC, MAGIC_BYTES) != 0)
        return fail(-EINVAL, "this is no sketch (weir size TRACE --save-sketch FILE makes one)");

    /* A newer version may have another kind of checksum. */
    if (size >= AT_FRAME_COUNT && load32(bytes + AT_VERSION) > CHRONICLE_VERSION)
        return fail(-EINVAL, "the sketch has format version %u, but this Weir reads only up to %d",
                    load32(bytes + AT_VERSION), CHRONICLE_VERSION);
    if (size < HEADER_BYTES + CHECKSUM_BYTES ||
        load64(bytes + size - CHECKSUM_BYTES) != hash_public(bytes, size - CHECKSUM_BYTES))
        return refuse_damaged("checksum");

    uint32_t count = load32(bytes + AT_FRAME_COUNT);
    chronicle->base_seconds = load64(bytes + AT_BASE);
    chronicle->interval_seconds = load32(bytes + AT_INTERVAL);
    chronicle->peak = (struct amount){(double)load64(bytes + AT_PEAK_OBJECTS),
                                      (double)load64(bytes + AT_PEAK_BYTES)};
    if (!load32(bytes + AT_VERSION) || !count || count > CHRONICLE_MAX_FRAMES ||
        count_bits(chronicle->interval_seconds) != 1)
        return refuse_damaged("header");
    return decode_frames(bytes + HEADER_BYTES, size - HEADER_BYTES - CHECKSUM_BYTES, count, scratch,
                         chronicle);
}
