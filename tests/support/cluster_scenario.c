#include "tests/support/cluster_scenario.h"

#include "tests/support/require.h"

enum { MOST_FILES = 64 };

struct testbed *cluster;

static struct mock_origin *origin;

static bool is_intact(void)
{
    for (unsigned i = 0; i < cluster->count; i++)
        if (!testbed_answers(cluster, i) || cluster->nodes[i].etcd_mode != RELAY_OPEN ||
            cluster->nodes[i].peer_mode != RELAY_OPEN)
            return false;
    return cluster->count == cluster->setup.nodes && cluster->etcd->pid;
}

static bool has_setup(const struct testbed_setup *setup)
{
    const struct testbed_setup *own = &cluster->setup;

    return own->nodes == setup->nodes && strcmp(own->flags, setup->flags) == 0 &&
           own->is_plain == setup->is_plain && own->has_peer_links == setup->has_peer_links;
}

void cluster_scenario_begin_with(struct testbed_setup setup)
{
    static unsigned count;

    if (!cluster || !has_setup(&setup) || !is_intact()) {
        (void)cluster_scenarios_end(NULL);
        origin = mock_origin_new(NULL);
        setup.origin_port = origin->port;
        cluster = testbed_new(setup);
    }
    testbed_await_members(cluster);
    snprintf(scenario.host, sizeof scenario.host, "scenario%u.test", ++count);
    scenario.origin = origin;
    talk_to(0);
}

int cluster_scenario_end(void **state)
{
    /* The server and the origin are not scenario_end's to free. */
    mock_origin_release(origin);
    scenario.server = NULL;
    scenario.origin = NULL;
    return scenario_end(state);
}

int cluster_scenarios_end(void **state)
{
    (void)state;
    testbed_free(cluster);
    mock_origin_free(origin);
    cluster = NULL;
    origin = NULL;
    return 0;
}

void talk_to(unsigned node)
{
    while (!testbed_answers(cluster, node % cluster->count))
        node++;
    scenario.server = cluster->nodes[node % cluster->count].server;
}

void lose_node(unsigned node)
{
    testbed_kill(cluster, node);
    testbed_end_lease(cluster, node);
    testbed_await_members(cluster);
}

void return_node(unsigned node)
{
    testbed_start(cluster, node);
    testbed_await_members(cluster);
}

/* ---- Sets of files ---- */

const char *file_path(const struct file_set *files, unsigned number)
{
    return scenario_text("/%s/%u", files->name, number);
}

uint64_t file_size(unsigned number)
{
    if (number % 2 == 0)
        return 1 + number * 1999;
    return number % 16 == 15 ? MIB + 70 * KIB + number : 130 * KIB + number * 5003;
}

void change_files(struct file_set *files)
{
    const char *fields = scenario_text(FRESH "Surrogate-Key: %s\r\n", files->name);

    files->version++;
    for (unsigned i = 0; i < files->count; i++)
        origin_says(file_path(files, i), .fields = fields, .size = file_size(i),
                    .version = files->version);
}

struct file_set fetched_files(const char *name, unsigned count)
{
    struct file_set files = {name, count, 0};

    change_files(&files);
    assert_all_miss(&files);
    return files;
}

struct file_set cached_files(const char *name, unsigned count)
{
    struct file_set files = fetched_files(name, count);

    testbed_sync(cluster);
    return files;
}

static void check_file(const struct file_set *files, unsigned number, enum expectation expected,
                       const char *file, int line)
{
    static const char *const sources[] = {"", " from the cache", " from the origin"};
    unsigned requests = origin->requests;
    const struct message *reply = get(file_path(files, number), "");

    if (reply->status != 200 || !reply->is_whole || reply->version != files->version ||
        reply->size != file_size(number) ||
        expected == (origin->requests == requests ? MUST_MISS : MUST_HIT)) {
        testbed_describe(cluster);
        fprintf(stderr,
                "expected version %u of %s%s, and after %u origin requests port %u gave %" PRIu64
                " bytes of:\n%s",
                files->version, file_path(files, number), sources[expected],
                origin->requests - requests, scenario.server->http, reply->size, reply->head);
        _fail(file, line);
    }
}

unsigned check_files(const struct file_set *files, enum expectation expected, const char *file,
                     int line)
{
    static unsigned turn;

    testbed_await_idle(cluster);
    unsigned requests = origin->requests;
    turn++;
    for (unsigned i = 0; i < files->count; i++) {
        talk_to(turn + i / 2);
        check_file(files, i, expected, file, line);
    }
    return origin->requests - requests;
}

unsigned check_files_at(unsigned node, const struct file_set *files, const char *file, int line)
{
    unsigned requests = origin->requests;

    talk_to(node);
    for (unsigned i = 0; i < files->count; i++)
        check_file(files, i, HIT_OR_MISS, file, line);
    return origin->requests - requests;
}

static void ask_for_each(const char *method, const struct file_set *files, const char *fields)
{
    struct http_client *clients[MOST_FILES];
    unsigned count = files->count;

    require(count <= MOST_FILES);
    for (unsigned i = 0, node = 0; i < count; i++) {
        do
            node = (node + 1) % cluster->count;
        while (!testbed_answers(cluster, node) || cluster->nodes[node].etcd_mode != RELAY_OPEN);

        talk_to(node);
        clients[i] = begin_request(scenario_text("%s %s", method, file_path(files, i)), fields);
    }
    for (unsigned i = 0; i < count; i++) {
        assert_reply(read_reply(clients[i]), 200, "");
        client_close(clients[i]);
    }
}

void purge_each_url(const struct file_set *files)
{
    ask_for_each("PURGE", files, "");
}

void post_to_each_url(const struct file_set *files)
{
    ask_for_each("POST", files, "Content-Length: 0\r\n");
}

const struct message *purge_by_tag(unsigned node, const struct file_set *files)
{
    talk_to(node);
    return ask_admin("PURGE /", scenario_text("Surrogate-Key: %s\r\n", files->name));
}

const struct message *purge_by_prefix(unsigned node, const struct file_set *files)
{
    talk_to(node);
    return ask_admin(scenario_text("PURGE /%s/*", files->name), "");
}
