#include "edge/http/proxy/slice_scan.h"

#include "base/bytes.h"

/* The client waits for the scan. A slice that is present costs reads, so few are looked at. One
 * that is missing costs none, and a run that is this long is taken to reach the last slice. */
enum { MAX_PRESENT = 32, MAX_MISSING = 1024 };

static struct slice_scan *scan_of(struct cache_call *call)
{
    return CONTAINER_OF(call, struct slice_scan, call);
}

static void note_slice(struct slice_scan *scan, bool is_present)
{
    weir_reader_close(scan->reader);
    scan->reader = NULL;

    if (!is_present)
        scan->missing++;
    else if (scan->missing)
        scan->last = scan->first + scan->missing - 1;
    else
        scan->first = ++scan->present < MAX_PRESENT ? scan->first + 1 : scan->last + 1;
    slice_scan_start(scan);
}

static int submit_id(struct cache_call *call, weir_queue *queue)
{
    struct slice_scan *scan = scan_of(call);

    return weir_queue_read(queue, scan->reader, &scan->id, sizeof scan->id,
                           weir_reader_size(scan->reader) - sizeof scan->id, call);
}

static void on_id(struct cache_call *call, const weir_completion *completion)
{
    struct slice_scan *scan = scan_of(call);

    note_slice(scan, completion->result == sizeof scan->id && scan->id == scan->entry->facts.id);
}

static int submit_open(struct cache_call *call, weir_queue *queue)
{
    struct slice_scan *scan = scan_of(call);
    struct key key;

    key_locate(&key, KEY_SLICE, scan->cache_key, scan->first + scan->missing);
    return weir_queue_open(queue, key.bytes, key.size, call);
}

static void on_open(struct cache_call *call, const weir_completion *completion)
{
    struct slice_scan *scan = scan_of(call);

    scan->reader = completion->reader;
    if (weir_reader_size(scan->reader) < sizeof scan->id) {
        note_slice(scan, false);
        return;
    }

    scan->call = (struct cache_call){.submit = submit_id, .done = on_id};
    cache_client_add(scan->cache_client, &scan->call);
}

void slice_scan_start(struct slice_scan *scan)
{
    if (scan->first + scan->missing > scan->last || scan->missing >= MAX_MISSING) {
        scan->done(scan);
        return;
    }

    scan->call = (struct cache_call){.submit = submit_open, .done = on_open};
    cache_client_add(scan->cache_client, &scan->call);
}
