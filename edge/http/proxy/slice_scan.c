#include "edge/http/proxy/slice_scan.h"

#include "base/bytes.h"

/* A run that starts far ahead would hold an origin's connection until the client got there, so few
 * present slices are passed over. A run of MAX_MISSING is taken to reach the last slice. */
enum { MAX_PRESENT = 32, MAX_MISSING = 1024 };

static struct slice_scan *scan_of(struct cache_call *call)
{
    return CONTAINER_OF(call, struct slice_scan, call);
}

static void note_slice(struct slice_scan *scan, bool is_present)
{
    weir_reader_close(scan->reader);
    scan->reader = NULL;

    if (is_present)
        scan->last = scan->first + scan->missing - 1;
    else
        scan->missing++;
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

static bool is_in_cache(const struct slice_scan *scan, uint64_t slice)
{
    struct key key;

    key_locate(&key, KEY_SLICE, scan->cache_key, slice);
    return weir_contains(scan->cache, key.bytes, key.size) == 1;
}

void slice_scan_start(struct slice_scan *scan)
{
    while (scan->first + scan->missing <= scan->last && scan->missing < MAX_MISSING) {
        if (!is_in_cache(scan, scan->first + scan->missing)) {
            scan->missing++;
        } else if (!scan->missing) {
            scan->first = ++scan->present < MAX_PRESENT ? scan->first + 1 : scan->last + 1;
        } else {
            /* The slice that would end a run is opened, since it may be left over from an older
             * version. Otherwise each such slice would take an origin request of its own. */
            scan->call = (struct cache_call){.submit = submit_open, .done = on_open};
            cache_client_add(scan->cache_client, &scan->call);
            return;
        }
    }
    scan->done(scan);
}
