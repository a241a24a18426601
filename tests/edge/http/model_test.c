/* Several clients get, seek, leave early and purge while the origin's files change, on a cache so
 * small that eviction strikes all the time. No body may be wrong, and none may be older than the
 * last purge that was acknowledged before it was asked for. */
#include <pthread.h>

#include "tests/support/http_scenario.h"
#include "tests/support/random.h"
#include "tests/support/require.h"

enum { FILES = 40, CLIENTS = 4, STEPS = 300 / TEST_STRIDE };

/* What is evicted of a file with a quirk while it is being sent cannot be fetched again. */
enum { CHUNKED = 1, WITHOUT_RANGES, WITHOUT_VALIDATOR, QUIRKS = 8 };

static struct file {
    char path[16];
    char fields[160];
    atomic_uint newest; /* raised before the origin has that version */
    atomic_uint oldest; /* raised once the purge of all before it is acknowledged */
} files[FILES];

struct player {
    unsigned number;
    struct random random;
    struct http_client client;
    pthread_t thread;
};

static uint64_t size_of(size_t file, unsigned version)
{
    static const uint64_t limits[] = {2000, 140 * KIB, 900 * KIB, 3 * MIB};
    struct random random = {file << 32 | version / 2};

    return 1 + random_below(&random, limits[random_below(&random, COUNT_OF(limits))]);
}

static void publish(size_t number)
{
    struct file *file = &files[number];
    unsigned version = ++file->newest;

    origin_says(file->path, .fields = file->fields, .size = size_of(number, version),
                .version = version, .is_chunked = number % QUIRKS == CHUNKED,
                .ignores_ranges = number % QUIRKS == WITHOUT_RANGES,
                .has_no_validator = number % QUIRKS == WITHOUT_VALIDATOR);
}

static void redial(struct http_client *client)
{
    client_close(client);
    client->wire.fd = loopback_connect(scenario.server->http);
    client->wire.start = client->wire.end = 0;
}

static void send_and_hear_head(struct http_client *client, const char *method, const char *path,
                               const char *fields)
{
    require(wire_print(&client->wire, "%s %s HTTP/1.1\r\nHost: a\r\n%s\r\n", method, path, fields));
    require(wire_read_head(&client->wire, &client->reply));
}

static void change(struct player *player, size_t number)
{
    struct http_client *client = &player->client;
    uint64_t way = random_below(&player->random, 20);
    char fields[64] = "";

    publish(number);
    if (way > 10)
        snprintf(fields, sizeof fields, "Surrogate-Key: file%zu\r\n", number);
    send_and_hear_head(client, "PURGE", way ? files[number].path : "*", fields);
    require(client->reply.status == 200 &&
            wire_read_body(&client->wire, &client->reply, TO_THE_END));
    files[number].oldest = files[number].newest;
}

/* Returns what is wrong with a reply to a request for the bytes from `first` to `last`. */
static const char *find_fault(const struct message *reply, size_t number, uint64_t first,
                              uint64_t last)
{
    uint64_t size = size_of(number, reply->version);

    if (reply->is_wrong)
        return "its bytes are wrong";
    if (reply->status == 200)
        return reply->is_whole && reply->size != size ? "its size is wrong" : NULL;
    if (reply->status != 206)
        return "its status is wrong";
    if (reply->offset != first || (reply->is_whole && reply->size != MIN(last + 1, size) - first))
        return "its range is wrong";
    return NULL;
}

static void look(struct player *player, size_t number)
{
    struct random *random = &player->random;
    struct http_client *client = &player->client;
    struct message *reply = &client->reply;
    struct file *file = &files[number];
    unsigned oldest = file->oldest;
    uint64_t first = random_below(random, size_of(number, oldest));
    uint64_t last = first + random_below(random, random_below(random, 2) ? 999 : 2 * MIB);
    bool leaves_early = random_below(random, 10) == 0;
    char fields[160];

    char *end = fields + sprintf(fields, "Color: %d\r\n%s", (int)random_below(random, 2),
                                 random_below(random, 20) ? "" : "Cache-Control: no-cache\r\n");
    if (random_below(random, 2))
        sprintf(end, "Range: bytes=%" PRIu64 "-%" PRIu64 "\r\n", first, last);
    send_and_hear_head(client, "GET", file->path, fields);
    (void)wire_read_body(&client->wire, reply, leaves_early ? 1 : TO_THE_END);

    /* Only a change meanwhile or a quirk excuses a range past the end, or a body cut off. */
    bool has_changed = file->newest != oldest;
    bool has_quirk = number % QUIRKS >= CHUNKED && number % QUIRKS <= WITHOUT_VALIDATOR;
    const char *fault = find_fault(reply, number, first, last);
    if (reply->status == 416 && has_changed)
        fault = NULL;
    else if (!fault && reply->version < oldest)
        fault = "it was purged";
    else if (!fault && !reply->is_whole && !leaves_early &&
             (!(has_changed || has_quirk) || client->wire.error == EAGAIN))
        fault = "it is cut off";

    if (fault)
        fprintf(stderr, "%s: GET %s, at version %u\n%sgot %" PRIu64 " bytes of:\n%s", fault,
                file->path, oldest, fields, reply->size, reply->head);
    require(!fault);
    if (!reply->is_whole)
        redial(client);
}

static void *play(void *context)
{
    struct player *player = context;

    player->client.wire.fd = loopback_connect(scenario.server->http);
    for (unsigned step = 0; step < STEPS; step++) {
        size_t number = random_below(&player->random, 1 + random_below(&player->random, FILES));

        /* Each file has one writer. */
        if (number % CLIENTS == player->number && random_below(&player->random, 3) == 0)
            change(player, number);
        else
            look(player, number);
    }
    client_close(&player->client);
    return NULL;
}

static void play_all(uint64_t seed)
{
    static const char *const freshness[] = {
        FRESH, FRESH, (FRESH "Vary: Color\r\n"), STALE,
        "Cache-Control: max-age=1, stale-while-revalidate=1000\r\nAge: 5\r\n"};
    static struct player players[CLIENTS];
    const char *given = getenv("WEIR_TEST_SEED");

    for (size_t i = 0; i < FILES; i++) {
        snprintf(files[i].path, sizeof files[i].path, "/%zu", i);
        snprintf(files[i].fields, sizeof files[i].fields, "%sSurrogate-Key: all file%zu\r\n",
                 freshness[i % COUNT_OF(freshness)], i);
        publish(i);
        files[i].oldest = files[i].newest;
    }

    seed += given ? strtoull(given, NULL, 10) : 0;
    for (unsigned i = 0; i < CLIENTS; i++) {
        players[i] = (struct player){.number = i, .random = {seed * CLIENTS + i}};
        require(pthread_create(&players[i].thread, NULL, play, &players[i]) == 0);
    }
    for (unsigned i = 0; i < CLIENTS; i++)
        require(pthread_join(players[i].thread, NULL) == 0);

    await_idle();
    assert_true(metric("weir_http_requests_total{result=\"hit\"}") > 0);
    assert_true(metric("weir_set_bytes_total") > metric("weir_capacity_bytes"));
    await(metric("weir_buffer_bytes") < 2 * MIB);
}

static void no_wrong_or_purged_body_from_flash(void **state)
{
    (void)state;
    scenario_begin_with("--purge-from 127.0.0.1 --threads 3 --memory 16M --device-size 16M "
                        "--devices %s",
                        folder_path(scenario_folder(), "a"));
    play_all(1);
}

static void no_wrong_or_purged_body_from_memory_alone(void **state)
{
    (void)state;
    if (TEST_STRIDE > 1)
        skip();
    scenario_begin_with("--purge-from 127.0.0.1 --poller epoll --memory 16M");
    play_all(1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scenario_test(no_wrong_or_purged_body_from_flash),
        scenario_test(no_wrong_or_purged_body_from_memory_alone),
    };

    return scenarios_run(tests);
}
