#include "sizing/history.h"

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
    BRIEF_FRAMES = HISTORY_MAX_FRAMES - 1,
};

void history_destroy(struct history *history)
{
    while (history->frame_count)
        free(history->frames[--history->frame_count].bytes);
}

static int take_frame(struct history *history, const struct sketch *sketch, uint32_t time,
                      bool is_brief)
{
    uint8_t *bytes = malloc(SKETCH_MAX_ENCODED_BYTES);
    if (!bytes)
        return fail_no_memory();

    size_t size = sketch_encode(sketch, time, is_brief, bytes);
    uint8_t *trimmed = realloc(bytes, size);
    history->frames[history->frame_count++] =
        (struct history_frame){time, (uint32_t)size, trimmed ? trimmed : bytes};
    return 0;
}

static void double_interval(struct history *history)
{
    unsigned kept = 0;

    history->interval_seconds *= 2;
    history->next_time = align_up(history->next_time, history->interval_seconds);
    for (unsigned i = 0; i < history->frame_count; i++) {
        if (history->frames[i].time % history->interval_seconds)
            free(history->frames[i].bytes);
        else
            history->frames[kept++] = history->frames[i];
    }
    history->frame_count = kept;
}

int history_record(struct history *history, struct sketch *sketch, const struct access *accesses,
                   size_t count)
{
    if (count && !history->interval_seconds) {
        history->interval_seconds = 1;
        history->next_time = accesses[0].now;
    }

    for (size_t done = 0; done < count;) {
        size_t end = done;
        int rc = 0;

        while (end < count && accesses[end].now <= history->next_time)
            end++;
        sketch_run(sketch, accesses + done, end - done);
        done = end;

        if (done < count && history->frame_count == BRIEF_FRAMES) {
            double_interval(history);
        } else if (done < count) {
            rc = take_frame(history, sketch, (uint32_t)history->next_time, true);
            history->next_time += history->interval_seconds;
        }
        if (rc < 0)
            return rc;
    }
    return 0;
}

int history_end(struct history *history, const struct sketch *sketch, uint32_t now)
{
    return take_frame(history, sketch, now, false);
}

static const struct history_frame *last_frame(const struct history *history)
{
    return &history->frames[history->frame_count - 1];
}

/* `time` is a multiple of the interval, or at or past the end. */
static void add_frame_at(struct sketch *sketch, const struct history *history, uint32_t time)
{
    for (const struct history_frame *frame = history->frames; frame <= last_frame(history);
         frame++) {
        if (frame->time == time || (frame == last_frame(history) && frame->time < time))
            sketch_merge(sketch, frame->bytes, frame->size);
    }
}

static int merge_frame(struct history *merged, const struct history *a, const struct history *b,
                       uint32_t time, bool is_brief, struct sketch *scratch)
{
    sketch_clear(scratch);
    add_frame_at(scratch, a, time);
    add_frame_at(scratch, b, time);

    struct amount held = sketch_count(scratch, time);
    merged->peak.objects = fmax(merged->peak.objects, held.objects);
    merged->peak.bytes = fmax(merged->peak.bytes, held.bytes);
    return take_frame(merged, scratch, time, is_brief);
}

int history_merge(struct history *history, const struct history *other, struct sketch *scratch)
{
    uint64_t start = MIN(history->frames[0].time, other->frames[0].time);
    uint32_t end = MAX(last_frame(history)->time, last_frame(other)->time);
    struct history merged = {.base_seconds = history->base_seconds,
                             .interval_seconds =
                                 MAX(history->interval_seconds, other->interval_seconds),
                             .peak = {fmax(history->peak.objects, other->peak.objects),
                                      fmax(history->peak.bytes, other->peak.bytes)}};
    int rc = 0;

    if (history->base_seconds != other->base_seconds)
        return fail(-EINVAL, "its times are decades from the others' (were they read in the same "
                             "--time-unit?)");
    while (end - start > (uint64_t)merged.interval_seconds * BRIEF_FRAMES)
        merged.interval_seconds *= 2;

    for (uint64_t time = align_up(start, merged.interval_seconds); rc == 0 && time < end;
         time += merged.interval_seconds)
        rc = merge_frame(&merged, history, other, (uint32_t)time, true, scratch);
    if (rc == 0)
        rc = merge_frame(&merged, history, other, end, false, scratch);

    history_destroy(rc < 0 ? &merged : history);
    if (rc == 0)
        *history = merged;
    return rc;
}

struct amount history_count(const struct history *history, unsigned frame, struct sketch *scratch)
{
    sketch_clear(scratch);
    sketch_merge(scratch, history->frames[frame].bytes, history->frames[frame].size);
    return sketch_count(scratch, history->frames[frame].time);
}

static uint64_t whole(double number)
{
    return (uint64_t)fmin(round(number), 0x1p63);
}

int history_encode(const struct history *history, uint8_t **bytes, size_t *size)
{
    *size = HEADER_BYTES + CHECKSUM_BYTES;
    for (unsigned i = 0; i < history->frame_count; i++)
        *size += FRAME_HEADER_BYTES + history->frames[i].size;

    uint8_t *at = *bytes = malloc(*size);
    if (!at)
        return fail_no_memory();

    store64(at, load64((const uint8_t *)HISTORY_MAGIC));
    store32(at + AT_VERSION, HISTORY_VERSION);
    store32(at + AT_FRAME_COUNT, history->frame_count);
    store64(at + AT_BASE, history->base_seconds);
    store32(at + AT_INTERVAL, history->interval_seconds);
    store64(at + AT_PEAK_OBJECTS, whole(history->peak.objects));
    store64(at + AT_PEAK_BYTES, whole(history->peak.bytes));
    at += HEADER_BYTES;

    for (const struct history_frame *frame = history->frames; frame <= last_frame(history);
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
                         struct history *history)
{
    while (history->frame_count < count) {
        if (size < FRAME_HEADER_BYTES || load32(bytes + 4) > size - FRAME_HEADER_BYTES)
            return refuse_damaged("length");

        struct history_frame frame = {load32(bytes), load32(bytes + 4), NULL};
        bytes += FRAME_HEADER_BYTES;
        if (frame.time == ACCESS_NEVER ||
            (history->frame_count && frame.time <= last_frame(history)->time))
            return refuse_damaged("order of times");
        if (!sketch_merge(scratch, bytes, frame.size))
            return refuse_damaged("content");

        frame.bytes = malloc(frame.size);
        if (!frame.bytes)
            return fail_no_memory();
        memcpy(frame.bytes, bytes, frame.size);
        history->frames[history->frame_count++] = frame;
        bytes += frame.size;
        size -= FRAME_HEADER_BYTES + frame.size;
    }
    return size ? refuse_damaged("length") : 0;
}

int history_decode(const uint8_t *bytes, size_t size, struct sketch *scratch,
                   struct history *history)
{
    *history = (struct history){0};
    if (size < MAGIC_BYTES || memcmp(bytes, HISTORY_MAGIC, MAGIC_BYTES) != 0)
        return fail(-EINVAL, "this is no sketch (weir size TRACE --save-sketch FILE makes one)");

    /* A newer version may have another kind of checksum. */
    if (size >= AT_FRAME_COUNT && load32(bytes + AT_VERSION) > HISTORY_VERSION)
        return fail(-EINVAL, "the sketch has format version %u, but this Weir reads only up to %d",
                    load32(bytes + AT_VERSION), HISTORY_VERSION);
    if (size < HEADER_BYTES + CHECKSUM_BYTES ||
        load64(bytes + size - CHECKSUM_BYTES) != hash_public(bytes, size - CHECKSUM_BYTES))
        return refuse_damaged("checksum");

    uint32_t count = load32(bytes + AT_FRAME_COUNT);
    history->base_seconds = load64(bytes + AT_BASE);
    history->interval_seconds = load32(bytes + AT_INTERVAL);
    history->peak = (struct amount){(double)load64(bytes + AT_PEAK_OBJECTS),
                                    (double)load64(bytes + AT_PEAK_BYTES)};
    if (!load32(bytes + AT_VERSION) || !count || count > HISTORY_MAX_FRAMES ||
        count_bits(history->interval_seconds) != 1)
        return refuse_damaged("header");
    return decode_frames(bytes + HEADER_BYTES, size - HEADER_BYTES - CHECKSUM_BYTES, count, scratch,
                         history);
}
