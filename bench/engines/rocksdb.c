/* RocksDB in three modes. It has no asynchronous interface, so requests in flight become one write
 * batch and one MultiGet, as in a server built on it. */
#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "bench/engines/drivers.h"
#include "bench/engines/rocksdb_options.h"
#include "bench/engines/rocksdb_store.h"

struct session {
    const struct rocks_store *store;
    rocksdb_writebatch_t *batch;
    struct request **requests;
    size_t count;

    /* The gets among the requests, in their order. */
    size_t get_count;
    const char **keys;
    size_t *key_sizes;
    rocksdb_pinnableslice_t **values;
    char **errors;
};

static int open_leveled(const struct engine_config *config, struct engine_facts *facts,
                        void **engine)
{
    return rocks_open(ROCKS_LEVELED, config, facts, engine);
}

static int open_fifo(const struct engine_config *config, struct engine_facts *facts, void **engine)
{
    return rocks_open(ROCKS_FIFO, config, facts, engine);
}

static int open_blob(const struct engine_config *config, struct engine_facts *facts, void **engine)
{
    return rocks_open(ROCKS_BLOB, config, facts, engine);
}

static void disconnect(void *handle)
{
    struct session *session = handle;

    rocksdb_writebatch_destroy(session->batch);
    free(session->requests);
    free(session->keys);
    free(session->key_sizes);
    free(session->values);
    free(session->errors);
    free(session);
}

static int connect_session(void *engine, unsigned depth, void **handle)
{
    struct session *session = malloc(sizeof *session);

    if (!session)
        return fail_no_memory();

    *session = (struct session){
        .store = engine,
        .batch = rocksdb_writebatch_create(),
        .requests = calloc(depth, sizeof(struct request *)),
        .keys = calloc(depth, sizeof *session->keys),
        .key_sizes = calloc(depth, sizeof *session->key_sizes),
        .values = calloc(depth, sizeof(rocksdb_pinnableslice_t *)),
        .errors = calloc(depth, sizeof *session->errors),
    };
    if (!session->requests || !session->keys || !session->key_sizes || !session->values ||
        !session->errors) {
        disconnect(session);
        return fail_no_memory();
    }
    *handle = session;
    return 0;
}

static void add_to_batch(struct session *session, struct request *request)
{
    request->outcome = OUTCOME_DONE;
    if (request->direction == DIRECTION_TRIM) {
        rocksdb_writebatch_delete(session->batch, request->key, request->key_size);
    } else if (!session->store->config->uses_ttl) {
        rocksdb_writebatch_put(session->batch, request->key, request->key_size, request->value,
                               request->value_size);
    } else {
        rocks_expiry expiry = rocks_expiry_after(session->store, request->ttl_seconds);
        const char *const parts[] = {request->value, (const char *)&expiry};
        const size_t sizes[] = {request->value_size, sizeof expiry};

        rocksdb_writebatch_putv(session->batch, 1, &request->key, &request->key_size, 2, parts,
                                sizes);
    }
}

static int write_batch(struct session *session)
{
    char *error = NULL;

    rocksdb_write(session->store->database, session->store->write_options, session->batch, &error);
    rocksdb_writebatch_clear(session->batch);
    return rocks_check(error);
}

/* Frees the slice, which is NULL for a miss. */
static void complete_get(const struct rocks_store *store, struct request *request,
                         rocksdb_pinnableslice_t *slice)
{
    size_t size = 0;

    request->outcome = OUTCOME_MISS;
    if (!slice)
        return;

    const char *value = rocksdb_pinnableslice_value(slice, &size);
    if (!store->config->uses_ttl)
        request_hit(request, value, size);
    else if (!rocks_has_expired(store, value, size))
        request_hit(request, value, size - sizeof(rocks_expiry));
    rocksdb_pinnableslice_destroy(slice);
}

static int run(void *handle, struct request *request)
{
    struct session *session = handle;
    const struct rocks_store *store = session->store;
    char *error = NULL;

    if (request->direction != DIRECTION_READ) {
        add_to_batch(session, request);
        return write_batch(session);
    }
    complete_get(store, request,
                 rocksdb_get_pinned(store->database, store->read_options, request->key,
                                    request->key_size, &error));
    return rocks_check(error);
}

static int submit(void *handle, struct request *request)
{
    struct session *session = handle;

    session->requests[session->count++] = request;
    if (request->direction == DIRECTION_READ) {
        session->keys[session->get_count] = request->key;
        session->key_sizes[session->get_count++] = request->key_size;
    } else {
        add_to_batch(session, request);
    }
    return 0;
}

static int get_batch(struct session *session)
{
    const struct rocks_store *store = session->store;
    size_t get = 0;
    int result = 0;

    rocksdb_batched_multi_get_cf(store->database, store->read_options, store->family,
                                 session->get_count, session->keys, session->key_sizes,
                                 session->values, session->errors, false);
    for (size_t i = 0; i < session->count; i++) {
        if (session->requests[i]->direction != DIRECTION_READ)
            continue;
        complete_get(store, session->requests[i], session->values[get]);
        if (rocks_check(session->errors[get++]) < 0)
            result = -EIO;
    }
    return result;
}

static int collect(void *handle, struct request **done, int timeout_ms)
{
    struct session *session = handle;
    size_t count = session->count;

    (void)timeout_ms;
    int rc = session->get_count < count ? write_batch(session) : 0;
    if (rc == 0 && session->get_count)
        rc = get_batch(session);

    memcpy(done, session->requests, count * sizeof(struct request *));
    session->count = 0;
    session->get_count = 0;
    return rc < 0 ? rc : (int)count;
}

#define ROCKSDB_DRIVER(driver_name, opener, driver_caveat)                                         \
    {                                                                                              \
        .name = (driver_name), .caveat = (driver_caveat), .check = rocks_options_check,            \
        .open = (opener), .close = rocks_close, .drain = rocks_drain, .flush = rocks_flush,        \
        .statistics = rocks_statistics, .connect = connect_session, .disconnect = disconnect,      \
        .run = run, .submit = submit, .collect = collect                                           \
    }

static const char unbounded[] = "It is not a bounded cache: it evicts nothing, so it may outgrow "
                                "the disk that the others get, and its hit ratio gains by that.";

const struct driver rocksdb_leveled_driver = ROCKSDB_DRIVER("rocksdb", open_leveled, unbounded);
const struct driver rocksdb_fifo_driver = ROCKSDB_DRIVER("rocksdb-fifo", open_fifo, NULL);
const struct driver rocksdb_blob_driver = ROCKSDB_DRIVER("rocksdb-blob", open_blob, unbounded);
