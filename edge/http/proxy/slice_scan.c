#include "edge/http/proxy/slice_scan.h"

#include "base/bytes.h"

/* A run that starts far ahead would hold an origin's connection until the client got there, so few
 * present slices are passed over. A run of MAX_MISSING is taken to reach the last slice. */
enum { MAX_PRESENT = 32, MAX_MISSING = 1024 };

static struct slice_scan *scan_of(struct cache_call *call)
{
    return CONTAINER_OF(call, struct slice_scan, call);
}

static void pass_over_first(struct slice_scan *scan)
{
    scan->first = ++scan->present < MAX_PRESENT ? scan->first + 1 : scan->last + 1;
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
        pass_over_first(scan);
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

static void on_coded_read(struct coded_read *read)
{
    note_slice(CONTAINER_OF(read, struct slice_scan, coded_read), read->piece_count);
}

static bool is_coded(const struct slice_scan *scan)
{
    return scan->cluster && entry_is_coded(scan->entry);
}

/* Finds out for certain whether the next slice is there, and of this version. */
static void probe(struct slice_scan *scan)
{
    uint64_t start = (scan->first + scan->missing) * SLICE_BYTES;

    if (is_coded(scan)) {
        scan->coded_read = (struct coded_read){
            scan->cache_key, scan->entry, {start, start + 1}, .done = on_coded_read};
        scan->cluster->read(scan->cluster, &scan->coded_read);
    } else {
        scan->call = (struct cache_call){.submit = submit_open, .done = on_open};
        cache_client_add(scan->cache_client, &scan->call);
    }
}

static bool is_in_cache(const struct slice_scan *scan, uint64_t slice)
{
    struct key key;

    if (is_coded(scan))
        key_locate_chunk(&key, scan->cache_key, scan->entry->facts.id, slice);
    else
        key_locate(&key, KEY_SLICE, scan->cache_key, slice);
    return cache_client_is_connected(scan->cache_client) &&
           weir_contains(scan->cache, key.bytes, key.size) == 1;
}

void slice_scan_start(struct slice_scan *scan)
{
    while (scan->first + scan->missing <= scan->last && scan->missing < MAX_MISSING) {
        bool is_here = is_in_cache(scan, scan->first + scan->missing);

        /* The slice that would end a run may be left over from an older version, and each such
         * slice would then take an origin request of its own. A coded slice that would begin a run
         * may be whole on the other nodes. */
        if (scan->missing ? is_here : !is_here && is_coded(scan)) {
            probe(scan);
            return;
        }

        if (is_here)
            pass_over_first(scan);
        else
            scan->missing++;
    }
    scan->done(scan);
}
