#include "tests/support/chaos_clients.h"

#include <inttypes.h>
#include <stdarg.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "tests/support/mock_origin.h"
#include "tests/support/random.h"
#include "tests/support/require.h"

enum { FILES = 96, FOLDERS = 12, TAGS = 23, READERS = 8, WRITERS = 3 };

/* Generated bodies repeat after a million versions. */
enum { MOST_VERSIONS = 100000 };

/* A writer acts after so many responses, or after this time if readers are held up. */
enum { RESPONSES_PER_WRITE = 80, LONGEST_WRITE_PAUSE_MS = 250 };

enum { READ_PAUSE_MICROSECONDS = 3000, MOST_DESCRIPTIONS = 5 };

/* A file's number modulo QUIRKS. The rest are ordinary. */
enum { WITHOUT_VALIDATOR, CHUNKED, VARYING, ALWAYS_STALE, QUIRKS = 7 };

enum purge_kind { BY_URL, BY_TAG, BY_PREFIX, OF_EVERYTHING };

struct file {
    char path[16];
    char fields[128];

    /* Versions, which only rise. */
    atomic_uint current;  /* the origin has replaced all before it */
    atomic_uint logged;   /* all before it are covered by a purge that got a 202 */
    atomic_uint oldest;   /* that a request may get */
    atomic_uint last_hit; /* that a response has had */
};

struct client {
    struct chaos_clients *all;
    struct random random;
    pthread_t thread;
    struct message reply;

    struct connection_to_node {
        struct wire wire;
        unsigned marks; /* its node's, when it was opened */
    } connections[MOST_TESTBED_NODES];
};

/* All atomics are sequentially consistent. */
struct chaos_clients {
    uint64_t seed;
    uint64_t start_ns;
    char *mixed_body; /* or NULL */
    struct mock_origin *origin;
    struct file files[FILES];

    pthread_mutex_t publishing; /* guards `last_version`, so that a file's versions rise */
    unsigned last_version;
    struct version {
        _Atomic(struct file *) file;
        _Atomic uint64_t size;
    } versions[MOST_VERSIONS];

    unsigned nodes;
    uint16_t ports[MOST_TESTBED_NODES];
    atomic_uint marks[MOST_TESTBED_NODES]; /* odd while the node is down */
    atomic_uint etcd_doubts;               /* odd while a node may be without etcd */

    atomic_bool is_stopping;
    _Atomic uint64_t counts[CHAOS_COUNT_KINDS];
    struct client clients[READERS + WRITERS];
};

void chaos_clients_note(const struct chaos_clients *clients, const char *format, ...)
{
    char text[2048];
    va_list values;

    va_start(values, format);
    vsnprintf(text, sizeof text, format, values);
    va_end(values);
    fprintf(stderr, "%7.3f %s\n", (double)(monotonic_ns() - clients->start_ns) / NS_PER_SECOND,
            text);
}

/* Returns the value before. */
static unsigned raise_to(atomic_uint *value, unsigned least)
{
    unsigned before = *value;

    while (before < least && !atomic_compare_exchange_weak(value, &before, least))
        continue;
    return before;
}

/* ---- The origin ---- */

static unsigned quirk_of(const struct chaos_clients *all, const struct file *file)
{
    return (unsigned)(file - all->files) % QUIRKS;
}

/* Half are small. Most others have a few rows of one slice, and some have several slices. */
static uint64_t choose_size(struct random *random)
{
    static const uint64_t limits[][2] = {
        {1, 4 * KIB},           {1, 4 * KIB},           {1, 128 * KIB},   {1, 128 * KIB},
        {128 * KIB, 400 * KIB}, {128 * KIB, 400 * KIB}, {128 * KIB, MIB}, {MIB, 3 * MIB},
    };
    const uint64_t *limit = limits[random_below(random, COUNT_OF(limits))];

    return limit[0] + random_below(random, limit[1] - limit[0]);
}

/* Most versions keep the size of the one before, so that their chunks would fit together. */
static void publish(struct chaos_clients *all, struct file *file, struct random *random)
{
    unsigned quirk = quirk_of(all, file);
    unsigned before = file->current;
    uint64_t size =
        before && random_below(random, 5) ? all->versions[before].size : choose_size(random);

    if (all->mixed_body && file == all->files)
        return;

    pthread_mutex_lock(&all->publishing);
    unsigned version = ++all->last_version;
    require(version < MOST_VERSIONS);
    all->versions[version].size = size;
    all->versions[version].file = file;
    (void)mock_origin_add(all->origin, file->path,
                          (struct script){.fields = file->fields,
                                          .size = size,
                                          .version = version,
                                          .has_no_validator = quirk == WITHOUT_VALIDATOR,
                                          .is_chunked = quirk == CHUNKED});
    file->current = version;
    pthread_mutex_unlock(&all->publishing);
}

/* The first file gets a body whose last byte is of another version, and keeps it. */
static void publish_mixed(struct chaos_clients *all)
{
    struct file *file = all->files;

    all->mixed_body = malloc(WIRE_BYTES);
    require(all->mixed_body);
    memcpy(all->mixed_body, generated_at(1, 0), WIRE_BYTES - 1);
    all->mixed_body[WIRE_BYTES - 1] = generated_at(2, 0)[WIRE_BYTES - 1];
    all->versions[1].size = WIRE_BYTES;
    (void)mock_origin_add(all->origin, file->path,
                          (struct script){.fields = "Version: 1\r\n",
                                          .data = all->mixed_body,
                                          .size = WIRE_BYTES,
                                          .has_no_validator = true});
}

/* ---- Requests ---- */

static struct file *choose_file(struct client *client)
{
    return &client->all
                ->files[random_below(&client->random, 1 + random_below(&client->random, FILES))];
}

static unsigned choose_node(struct client *client)
{
    for (;;) {
        unsigned node = (unsigned)random_below(&client->random, client->all->nodes);

        if (client->all->marks[node] % 2 == 0)
            return node;
    }
}

static void hang_up(struct connection_to_node *connection)
{
    if (connection->wire.fd >= 0)
        close(connection->wire.fd);
    connection->wire.fd = -1;
}

/* Reads the reply into `client->reply`, up to `most_bytes` of its body. */
static void exchange(struct client *client, unsigned node, const char *method, const char *target,
                     const char *fields, uint64_t most_bytes)
{
    struct connection_to_node *connection = &client->connections[node];
    struct wire *wire = &connection->wire;
    struct message *reply = &client->reply;
    unsigned marks = client->all->marks[node];

    if (connection->marks != marks || wire->fd < 0) {
        hang_up(connection);
        connection->marks = marks;
        wire->fd = loopback_try_connect(client->all->ports[node]);
        wire->start = wire->end = 0;
    }

    /* Without a connection both calls fail, and leave an empty reply. */
    (void)wire_print(wire, "%s %s HTTP/1.1\r\nHost: chaos.test\r\n%s\r\n", method, target, fields);
    if (wire_read_head(wire, reply))
        (void)wire_read_body(wire, reply, most_bytes);
    if (!reply->is_whole || strcasestr(reply->head, "\r\nConnection: close"))
        hang_up(connection);

    if (wire->error == EAGAIN) {
        client->all->counts[CHAOS_HUNG]++;
        chaos_clients_note(client->all, "node %u hangs in %s %s", node, method, target);
    }
}

/* ---- Readers ---- */

struct reading {
    struct file *file;
    unsigned node;
    unsigned marks;
    unsigned oldest;
    uint64_t first;
    uint64_t last;
    bool is_range;
    bool leaves_early;
    char fields[128];
};

static bool has_right_etag(const struct message *reply, bool has_validator)
{
    const char *etag = message_field(reply, "ETag");

    return has_validator ? etag && message_number(reply, "ETag") == reply->version : !etag;
}

static bool is_of_one_version(const struct chaos_clients *all, const struct reading *reading,
                              const struct message *reply)
{
    if (reply->is_wrong || reply->version >= MOST_VERSIONS ||
        all->versions[reply->version].file != reading->file ||
        !has_right_etag(reply, quirk_of(all, reading->file) != WITHOUT_VALIDATOR))
        return false;

    uint64_t size = all->versions[reply->version].size;
    if (reply->status == 200)
        return reply->is_whole ? reply->size == size : reply->size <= size;

    char range[80];
    uint64_t last = MIN(reading->last, size - 1);
    snprintf(range, sizeof range, "Content-Range: bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64 "\r\n",
             reading->first, last, size);
    return reading->is_range && strcasestr(reply->head, range) &&
           (!reply->is_whole || reply->size == last + 1 - reading->first);
}

/* A range may lie past the end of a version that has come since. */
static bool is_past_the_end(const struct chaos_clients *all, const struct reading *reading)
{
    for (unsigned version = reading->oldest; all->versions[version].file; version++)
        if (all->versions[version].file == reading->file &&
            all->versions[version].size <= reading->first)
            return true;
    return false;
}

/* Returns CHAOS_COUNT_KINDS for a response that is right, and too short to count as checked. */
static enum chaos_count judge(const struct chaos_clients *all, const struct reading *reading,
                              const struct message *reply)
{
    bool has_body = reply->status == 200 || reply->status == 206;

    if (has_body && !is_of_one_version(all, reading, reply))
        return CHAOS_MIXED;
    if (has_body && reply->version < reading->oldest)
        return CHAOS_PURGED;
    if (has_body && reply->is_whole)
        return CHAOS_CHECKED;
    if (has_body && reading->leaves_early)
        return CHAOS_COUNT_KINDS;
    if (reply->status == 416)
        return is_past_the_end(all, reading) ? CHAOS_COUNT_KINDS : CHAOS_PURGED;
    if (all->marks[reading->node] != reading->marks || reading->marks % 2)
        return CHAOS_INTERRUPTED;
    return has_body ? CHAOS_CUT : CHAOS_FAILED;
}

static struct reading plan_reading(struct client *client)
{
    struct random *random = &client->random;
    struct reading reading = {.file = choose_file(client), .node = choose_node(client)};

    reading.marks = client->all->marks[reading.node];
    reading.oldest = reading.file->oldest;
    reading.first = random_below(random, client->all->versions[reading.oldest].size);
    reading.last = reading.first + random_below(random, random_below(random, 2) ? 999 : 2 * MIB);
    reading.is_range = random_below(random, 3) == 0;
    reading.leaves_early = random_below(random, 30) == 0;

    int color = (int)random_below(random, 2);
    char *end = reading.fields + sprintf(reading.fields, "Color: %d\r\n", color);
    if (random_below(random, 50) == 0)
        end = stpcpy(end, "Cache-Control: no-cache\r\n");
    if (reading.is_range)
        sprintf(end, "Range: bytes=%" PRIu64 "-%" PRIu64 "\r\n", reading.first, reading.last);
    return reading;
}

static void read_once(struct client *client)
{
    static const char *const faults[CHAOS_COUNT_KINDS] = {
        [CHAOS_MIXED] = "mixed body served",
        [CHAOS_PURGED] = "purged body served",
        [CHAOS_FAILED] = "request failed",
        [CHAOS_CUT] = "response cut off",
    };
    struct chaos_clients *all = client->all;
    const struct message *reply = &client->reply;
    struct reading reading = plan_reading(client);

    exchange(client, reading.node, "GET", reading.file->path, reading.fields,
             reading.leaves_early ? 1 : TO_THE_END);
    enum chaos_count outcome = judge(all, &reading, reply);
    if (outcome == CHAOS_COUNT_KINDS)
        return;

    if (all->counts[outcome]++ < MOST_DESCRIPTIONS && faults[outcome])
        chaos_clients_note(all,
                           "%s: node %u, GET %s, versions %u to %u, with\n%sgot %" PRIu64
                           " bytes of\n%.700s%.200s",
                           faults[outcome], reading.node, reading.file->path, reading.oldest,
                           reading.file->current, reading.fields, reply->size, reply->head,
                           reply->text);
    if (outcome != CHAOS_CHECKED)
        return;

    all->counts[CHAOS_RANGES] += reply->status == 206;
    if (strstr(reply->head, "weir; hit")) {
        all->counts[CHAOS_HITS]++;
        (void)raise_to(&reading.file->last_hit, reply->version);
    }
}

static void *read_on(void *context)
{
    struct client *client = context;

    while (!client->all->is_stopping) {
        read_once(client);
        usleep(READ_PAUSE_MICROSECONDS);
    }
    return NULL;
}

/* ---- Writers ---- */

static bool covers(enum purge_kind kind, size_t purged, size_t file)
{
    if (kind == BY_TAG)
        return file % TAGS == purged % TAGS;
    if (kind == BY_PREFIX)
        return file % FOLDERS == purged % FOLDERS;
    return kind == OF_EVERYTHING || file == purged;
}

static unsigned send_purge(struct client *client, enum purge_kind kind, size_t number)
{
    char prefix[16];
    char tag[48];

    snprintf(prefix, sizeof prefix, "/%zu/*", number % FOLDERS);
    snprintf(tag, sizeof tag, "Surrogate-Key: tag%zu\r\n", number % TAGS);
    const char *targets[] = {client->all->files[number].path, "/", prefix, "*"};
    exchange(client, choose_node(client), "PURGE", targets[kind], kind == BY_TAG ? tag : "",
             TO_THE_END);
    return client->reply.status;
}

static void retire(struct chaos_clients *all, struct file *file, unsigned oldest)
{
    unsigned before = raise_to(&file->oldest, oldest);
    unsigned hit = file->last_hit;

    all->counts[CHAOS_RETIRED] += before <= hit && hit < oldest;
}

static void change_and_purge(struct client *client, enum purge_kind kind, size_t number)
{
    struct chaos_clients *all = client->all;
    unsigned oldest[FILES];

    for (size_t i = 0; i < FILES; i++) {
        struct file *file = &all->files[i];

        if (covers(kind, number, i) && (i == number || random_below(&client->random, 2)))
            publish(all, file, &client->random);
        oldest[i] = covers(kind, number, i) ? file->current : kind == BY_URL ? 0 : file->logged;
    }

    unsigned status = send_purge(client, kind, number);
    for (size_t i = 0; i < FILES; i++) {
        if (status == 200)
            retire(all, &all->files[i], oldest[i]);
        else if (status == 202)
            (void)raise_to(&all->files[i].logged, oldest[i]);
    }

    all->counts[status == 200   ? CHAOS_URL_PURGES + kind
                : status == 202 ? CHAOS_PURGES_202
                : status == 503 ? CHAOS_PURGES_503
                                : CHAOS_PURGES_UNANSWERED]++;
}

static void change_by_post(struct client *client, struct file *file)
{
    struct chaos_clients *all = client->all;

    publish(all, file, &client->random);
    unsigned version = file->current;
    unsigned doubts = all->etcd_doubts;
    exchange(client, choose_node(client), "POST", file->path, "Content-Length: 0\r\n", TO_THE_END);
    if (client->reply.status != 200)
        return;

    all->counts[CHAOS_POSTS]++;
    if (doubts % 2 == 0 && all->etcd_doubts == doubts)
        retire(all, file, version);
}

static void write_once(struct client *client)
{
    struct chaos_clients *all = client->all;
    struct file *file = choose_file(client);
    size_t number = (size_t)(file - all->files);
    uint64_t way = random_below(&client->random, 100);

    /* A short run must have a purge of everything too, although they are rare. */
    if (way < 1 || (way < 10 && !all->counts[CHAOS_FULL_PURGES]))
        change_and_purge(client, OF_EVERYTHING, number);
    else if (way < 12)
        change_and_purge(client, BY_PREFIX, number);
    else if (way < 30)
        change_and_purge(client, BY_TAG, number);
    else if (way < 75)
        change_and_purge(client, BY_URL, number);
    else if (way < 88)
        change_by_post(client, file);
    else
        publish(all, file, &client->random);
}

static void *write_on(void *context)
{
    struct client *client = context;
    struct chaos_clients *all = client->all;

    while (!all->is_stopping) {
        uint64_t due = all->counts[CHAOS_CHECKED] + RESPONSES_PER_WRITE;

        for (unsigned ms = 0; ms < LONGEST_WRITE_PAUSE_MS && all->counts[CHAOS_CHECKED] < due;
             ms += 10)
            usleep(10000);
        write_once(client);
    }
    return NULL;
}

/* ---- The whole ---- */

struct chaos_clients *chaos_clients_new(uint64_t seed, bool mixes_versions)
{
    struct chaos_clients *all = calloc(1, sizeof *all);
    struct random random = {seed};

    require(all);
    all->origin = mock_origin_new(NULL);
    pthread_mutex_init(&all->publishing, NULL);

    for (size_t i = 0; i < FILES; i++) {
        struct file *file = &all->files[i];

        snprintf(file->path, sizeof file->path, "/%zu/%zu", i % FOLDERS, i);
        snprintf(file->fields, sizeof file->fields,
                 "Cache-Control: max-age=100000\r\nSurrogate-Key: all tag%zu\r\n%s", i % TAGS,
                 i % QUIRKS == VARYING        ? "Vary: Color\r\n"
                 : i % QUIRKS == ALWAYS_STALE ? "Age: 200000\r\n"
                                              : "");
        publish(all, file, &random);
        file->oldest = file->current;
    }
    if (mixes_versions)
        publish_mixed(all);

    all->seed = random_next(&random);
    return all;
}

void chaos_clients_free(struct chaos_clients *clients)
{
    mock_origin_free(clients->origin);
    pthread_mutex_destroy(&clients->publishing);
    free(clients->mixed_body);
    free(clients);
}

uint16_t chaos_clients_origin_port(const struct chaos_clients *clients)
{
    return clients->origin->port;
}

void chaos_clients_start(struct chaos_clients *clients, const struct testbed *testbed)
{
    struct random random = {clients->seed};

    clients->start_ns = monotonic_ns();
    clients->nodes = testbed->count;
    for (unsigned node = 0; node < testbed->count; node++)
        clients->ports[node] = testbed->nodes[node].http_port;

    for (size_t i = 0; i < COUNT_OF(clients->clients); i++) {
        struct client *client = &clients->clients[i];

        client->all = clients;
        client->random.state = random_next(&random);
        for (unsigned node = 0; node < clients->nodes; node++)
            client->connections[node].wire.fd = -1;
        require(pthread_create(&client->thread, NULL, i < READERS ? read_on : write_on, client) ==
                0);
    }
}

void chaos_clients_stop(struct chaos_clients *clients)
{
    clients->is_stopping = true;
    for (size_t i = 0; i < COUNT_OF(clients->clients); i++) {
        require(pthread_join(clients->clients[i].thread, NULL) == 0);
        for (unsigned node = 0; node < clients->nodes; node++)
            hang_up(&clients->clients[i].connections[node]);
    }
}

void chaos_clients_mark(struct chaos_clients *clients, unsigned node, bool is_down)
{
    require(clients->marks[node]++ % 2 != is_down);
}

void chaos_clients_doubt_etcd(struct chaos_clients *clients, bool is_in_doubt)
{
    clients->etcd_doubts += clients->etcd_doubts % 2 != is_in_doubt;
}

uint64_t chaos_clients_count(const struct chaos_clients *clients, enum chaos_count count)
{
    return clients->counts[count];
}
