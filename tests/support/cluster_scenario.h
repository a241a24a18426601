/* A scenario of http_scenario.h with a cluster in place of the server.
 *
 *     cluster_scenario_begin(.nodes = 4, .flags = SMALL_NODE);
 *     origin_says("/a", .fields = FRESH, .size = 100);
 *     assert_reply(get_at(0, "/a", ""), 200, "fwd=uri-miss");
 *     assert_hit_at(3, "/a", "");
 */
#pragma once

#include "tests/support/http_scenario.h"
#include "tests/support/testbed.h"

extern struct testbed *cluster;

/* A scenario takes over the cluster of the one before, if that has the same setup and was left with
 * all its nodes and links working. */
#define cluster_scenario_begin(...) cluster_scenario_begin_with((struct testbed_setup){__VA_ARGS__})
void cluster_scenario_begin_with(struct testbed_setup setup);

int cluster_scenario_end(void **state);
int cluster_scenarios_end(void **state);

#define cluster_test(test) cmocka_unit_test_teardown(test, cluster_scenario_end)

/* WEIR_TEST_CASES may have a pattern, such as "*purge*", for the cases to run. */
#define cluster_scenarios_run(tests)                                                               \
    (cmocka_set_test_filter(getenv("WEIR_TEST_CASES")),                                            \
     cmocka_run_group_tests(tests, NULL, cluster_scenarios_end))

/* Directs the calls of http_scenario.h to a node. A number beyond the last wraps around, and one
 * that does not answer stands for the next that does. */
void talk_to(unsigned node);

#define get_at(node, path, fields) (talk_to(node), get(path, fields))
#define ask_at(node, line, fields) (talk_to(node), ask(line, fields))
#define assert_hit_at(node, path, fields)                                                          \
    assert_reply((testbed_await_idle(cluster), get_at(node, path, fields)), 200, "weir; hit")

/* Kills a node, ends its lease, and waits until the others have taken its place. */
void lose_node(unsigned node);

/* Starts it again, and waits until it has its place back. */
void return_node(unsigned node);

/* ---- Sets of files ---- */

/* Files enough that each node is likely to have each role for some. They are /NAME/0, /NAME/1 and
 * so on, and have the tag NAME. Those with odd numbers are large. */
struct file_set {
    const char *name;
    unsigned count;
    unsigned version;
};

/* These publish them and ask for each once. The second ends with testbed_sync. */
struct file_set fetched_files(const char *name, unsigned count);
struct file_set cached_files(const char *name, unsigned count);

const char *file_path(const struct file_set *files, unsigned number);
uint64_t file_size(unsigned number);

/* The origin gets the next version of each, with the same size. */
void change_files(struct file_set *files);

/* Each file is asked for once, at the nodes in turn, and must come whole in its latest version. The
 * first returns how many requests the origin got meanwhile, and the second requires none. The
 * third requires one or more for each, since a lead that is late makes another node fetch too. */
#define assert_current(files) check_files(files, HIT_OR_MISS, __FILE__, __LINE__)
#define assert_all_hit(files) check_files(files, MUST_HIT, __FILE__, __LINE__)
#define assert_all_miss(files) check_files(files, MUST_MISS, __FILE__, __LINE__)

/* All are asked for at one node. */
#define assert_current_at(node, files) check_files_at(node, files, __FILE__, __LINE__)

enum expectation { HIT_OR_MISS, MUST_HIT, MUST_MISS };

unsigned check_files(const struct file_set *files, enum expectation expected, const char *file,
                     int line);
unsigned check_files_at(unsigned node, const struct file_set *files, const char *file, int line);

/* These send all their requests at once, and require 200s. */
void purge_each_url(const struct file_set *files);
void post_to_each_url(const struct file_set *files);

/* These return the reply. */
const struct message *purge_by_tag(unsigned node, const struct file_set *files);
const struct message *purge_by_prefix(unsigned node, const struct file_set *files);
