#include "tests/support/coordinated_node.h"

#include <inttypes.h>
#include <unistd.h>

#include "base/bytes.h"
#include "edge/cluster/etcd/encoding.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/require.h"

enum { PATIENCE_SECONDS = 60 };

struct etcd *the_etcd;

static struct folder *folder;
static struct {
    struct test_node *node;
    const char *device;
} nodes[16];
static size_t node_count;

static pthread_mutex_t notes_lock = PTHREAD_MUTEX_INITIALIZER;
static struct buffer notes;

__attribute__((format(printf, 1, 2))) static void note(const char *format, ...)
{
    va_list values;
    char line[1024];

    va_start(values, format);
    vsnprintf(line, sizeof line, format, values);
    va_end(values);

    pthread_mutex_lock(&notes_lock);
    buffer_printf(&notes, "%s\n", line);
    pthread_mutex_unlock(&notes_lock);
}

unsigned times_noted(const char *text)
{
    unsigned count = 0;

    pthread_mutex_lock(&notes_lock);
    for (const char *at = buffer_string(&notes); (at = strstr(at, text)); at++)
        count++;
    pthread_mutex_unlock(&notes_lock);
    return count;
}

void await_pause(uint64_t start_ns, const char *condition, const char *file, int line)
{
    if (lease_clock_ns() - start_ns > PATIENCE_SECONDS * NS_PER_SECOND) {
        pthread_mutex_lock(&notes_lock);
        fprintf(stderr, "%s:%d: %s never held. The nodes noted:\n%s", file, line, condition,
                buffer_string(&notes));
        abort();
    }
    usleep(1000);
}

/* ---- Callbacks ---- */

static int apply_purge(void *context, const void *bytes, size_t size)
{
    struct test_node *node = context;
    size_t length = strnlen(bytes, size);

    if (node->purge_result)
        return node->purge_result;

    pthread_mutex_lock(&node->lock);
    buffer_append(&node->history, bytes, length);
    buffer_append_text(&node->history, " ");
    pthread_mutex_unlock(&node->lock);
    node->unsynced++;
    node->purges++;
    return 0;
}

static int purge_everything(void *context)
{
    struct test_node *node = context;

    node->unsynced++;
    node->purges_of_everything++;
    return 0;
}

static int sync_purges(void *context)
{
    struct test_node *node = context;

    while (node->blocks_in_sync)
        usleep(1000);
    if (node->sync_result)
        return node->sync_result;
    node->unsynced = 0;
    node->syncs++;
    return 0;
}

static int use_map(void *context, const struct cluster_map *map, uint64_t settled_version)
{
    struct test_node *node = context;

    pthread_mutex_lock(&node->lock);
    require(settled_version <= map->placement.version && !node->unsynced);
    require(map->epoch != node->map.epoch || settled_version >= node->settled_version);
    node->map = *map;
    node->settled_version = settled_version;
    pthread_mutex_unlock(&node->lock);
    node->maps++;
    return 0;
}

static void read_load(void *context, struct node_load *load)
{
    struct test_node *node = context;

    pthread_mutex_lock(&node->lock);
    *load = node->load;
    pthread_mutex_unlock(&node->lock);
}

/* ---- Nodes ---- */

static weir *open_cache(const char *device)
{
    if (!device)
        return cache_open(cache_options("memory=16M"));
    return cache_open(cache_options("devices=%s device_size=64M memory=16M", device));
}

static struct test_node *add_node(unsigned number, bool has_device)
{
    struct test_node *node = calloc(1, sizeof *node);

    require(node && node_count < COUNT_OF(nodes));
    snprintf(node->id, sizeof node->id, "node-%u", number);
    node->settings = (struct settings){
        .cluster = the_etcd->url,
        .cluster_name = "weir",
        .etcd_ca = the_etcd->ca,
        .etcd_certificate = the_etcd->certificate,
        .etcd_key = the_etcd->key,
    };
    pthread_mutex_init(&node->lock, NULL);

    nodes[node_count].device = has_device ? folder_path(folder, node->id) : NULL;
    node->cache = open_cache(nodes[node_count].device);
    nodes[node_count++].node = node;
    return node;
}

struct test_node *node_new(unsigned number)
{
    return add_node(number, false);
}

struct test_node *node_new_with_device(unsigned number)
{
    return add_node(number, true);
}

void node_start(struct test_node *node)
{
    static const struct coordinator_callbacks callbacks = {
        apply_purge, purge_everything, sync_purges, use_map, read_load,
    };
    struct coordinator_setup setup = {
        .settings = &node->settings,
        .id = node->id,
        .capacity_bytes = GIB,
        .cache = node->cache,
        .callbacks = &callbacks,
        .context = node,
        .note = note,
    };

    node->purges = node->purges_of_everything = node->syncs = node->unsynced = node->maps = 0;
    node->map = (struct cluster_map){0};
    node->settled_version = 0;
    buffer_free(&node->history);
    require(coordinator_start(&setup, &node->coordinator) == 0);
}

void node_stop(struct test_node *node)
{
    node->blocks_in_sync = false;
    coordinator_stop(node->coordinator);
    node->coordinator = NULL;

    for (size_t i = 0; i < node_count; i++) {
        if (nodes[i].node == node && nodes[i].device) {
            require(weir_close(node->cache) == 0);
            node->cache = open_cache(nodes[i].device);
        }
    }
}

bool node_serves(const struct test_node *node)
{
    return coordinator_lease_end_ns(node->coordinator) > lease_clock_ns();
}

struct test_node *node_join(struct test_node *node)
{
    node_start(node);
    await(node_serves(node));
    return node;
}

const struct cluster_map *node_map(struct test_node *node)
{
    static struct cluster_map map;

    pthread_mutex_lock(&node->lock);
    map = node->map;
    pthread_mutex_unlock(&node->lock);
    return &map;
}

bool node_has_settled(struct test_node *node, size_t members)
{
    pthread_mutex_lock(&node->lock);
    bool has_settled = node->settled_version == node->map.placement.version &&
                       placement_member_count(&node->map.placement) == members;
    pthread_mutex_unlock(&node->lock);
    return has_settled;
}

const char *node_history(struct test_node *node)
{
    static struct buffer copy;

    copy.size = 0;
    pthread_mutex_lock(&node->lock);
    buffer_append(&copy, node->history.data, node->history.size);
    pthread_mutex_unlock(&node->lock);
    return buffer_string(&copy);
}

const struct coordinator_report *node_report(struct test_node *node)
{
    static struct coordinator_report report;

    coordinator_report(node->coordinator, &report);
    return &report;
}

int coordinated_set_up(void **state)
{
    (void)state;
    folder = folder_new();
    the_etcd = etcd_start();
    return 0;
}

int coordinated_tear_down(void **state)
{
    (void)state;
    for (size_t i = 0; i < node_count; i++) {
        nodes[i].node->blocks_in_sync = false;
        if (nodes[i].node->coordinator)
            coordinator_leave(nodes[i].node->coordinator);
    }
    while (node_count) {
        struct test_node *node = nodes[--node_count].node;

        coordinator_stop(node->coordinator);
        require(weir_close(node->cache) == 0);
        buffer_free(&node->history);
        free(node);
    }
    buffer_free(&notes);
    etcd_free(the_etcd);
    folder_free(folder);
    return 0;
}

/* ---- Purges ---- */

static void purge_done(struct logged_purge *purge)
{
    require(!atomic_exchange(&CONTAINER_OF(purge, struct test_purge, purge)->is_done, true));
}

void purge_begin(struct test_node *node, struct test_purge *purge, const void *bytes, size_t size,
                 bool is_invalidation)
{
    purge->purge = (struct logged_purge){
        .bytes = bytes, .size = size, .is_invalidation = is_invalidation, .done = purge_done};
    purge->is_done = false;
    coordinator_log_purge(node->coordinator, &purge->purge);
}

enum purge_outcome purge_end(struct test_purge *purge)
{
    await(purge->is_done);
    return purge->purge.outcome;
}

static const struct logged_purge *log_and_wait(struct test_node *node, const char *text,
                                               bool is_invalidation)
{
    static struct test_purge purge;

    purge_begin(node, &purge, text, strlen(text), is_invalidation);
    purge_end(&purge);
    return &purge.purge;
}

const struct logged_purge *node_purge(struct test_node *node, const char *text)
{
    return log_and_wait(node, text, false);
}

const struct logged_purge *node_invalidate(struct test_node *node, const char *text)
{
    return log_and_wait(node, text, true);
}

/* ---- etcd's keys ---- */

uint64_t reply_number(const char *reply, const char *name)
{
    char field[64];

    snprintf(field, sizeof field, "\"%s\":\"", name);
    const char *at = strstr(reply, field);
    return at ? strtoull(at + strlen(field), NULL, 10) : 0;
}

/* Posts a key, a second field of text, and `rest`. */
static const char *post_key(const char *path, const char *key, const char *name, const char *text,
                            const char *rest)
{
    struct buffer body = {0};

    buffer_append_text(&body, "{\"key\":\"");
    base64_append(&body, key, strlen(key));
    buffer_printf(&body, "\",\"%s\":\"", name);
    base64_append(&body, text, text ? strlen(text) : 0);

    const char *reply = etcd_post(the_etcd, path, "%s\"%s}", buffer_string(&body), rest);
    buffer_free(&body);
    return reply;
}

void etcd_put(const char *key, const char *value, uint64_t lease)
{
    char rest[64];

    snprintf(rest, sizeof rest, ",\"lease\":\"%" PRIu64 "\"", lease);
    post_key("/v3/kv/put", key, "value", value, rest);
}

void etcd_delete(const char *key, const char *end)
{
    post_key("/v3/kv/deleterange", key, "range_end", end, "");
}

uint64_t etcd_count(const char *key, const char *end)
{
    return reply_number(post_key("/v3/kv/range", key, "range_end", end, ",\"count_only\":true"),
                        "count");
}

uint64_t etcd_grant(void)
{
    return reply_number(etcd_post(the_etcd, "/v3/lease/grant", "{\"TTL\":600}"), "ID");
}

void etcd_revoke(uint64_t lease)
{
    etcd_post(the_etcd, "/v3/lease/revoke", "{\"ID\":\"%" PRIu64 "\"}", lease);
}
