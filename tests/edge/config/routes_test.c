/* Random sections and URLs, against a model that tries every section with fnmatch. */
#include <fnmatch.h>
#include <stdio.h>

#include "base/bytes.h"
#include "edge/config/pattern.h"
#include "edge/config/routes.h"
#include "edge/config/validate.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { SECTIONS = 400, TEXT_BYTES = 64 };

/* From the least specific to the most. */
static const char *const hosts[] = {"*", "*.test", "*.a.test", "a.test", "b.a.test", "b.test"};
static const char *const asked_hosts[] = {"a.test", "b.a.test", "c.a.test", "b.test",
                                          "c.test", "c",        ""};

struct model_section {
    size_t host;
    char path[TEXT_BYTES]; /* empty for a host section */
};

static void make_path(struct random *random, bool has_stars, char *path)
{
    static const char *const parts[] = {"a", "b", "a/", "abababab", "b.c", "*"};

    path = stpcpy(path, "/");
    for (uint64_t count = random_below(random, 5); count; count--)
        path = stpcpy(path, parts[random_below(random, COUNT_OF(parts) - !has_stars)]);
}

/* The section's number from 1, or 0 for none. */
static uint64_t model_find(const struct model_section *sections, size_t count, const char *host,
                           const char *path)
{
    size_t best = 0;
    size_t best_rank = 0;

    for (size_t i = 0; i < count; i++) {
        size_t rank = 1 + strlen(sections[i].path) * COUNT_OF(hosts) + sections[i].host;

        if (fnmatch(hosts[sections[i].host], host, 0) == 0 &&
            fnmatch(sections[i].path, path, 0) == 0 && rank > best_rank) {
            best = i + 1;
            best_rank = rank;
        }
    }
    return best;
}

/* A host section puts its number in default_ttl, and a rule in stale_if_error. */
static size_t add_sections(struct random *random, struct settings *settings,
                           struct model_section *sections)
{
    size_t count = 0;

    for (int tries = random_below(random, 20) ? 12 : SECTIONS; tries; tries--) {
        struct model_section *section = &sections[count];
        char text[2 * TEXT_BYTES];
        bool is_new = true;

        *section = (struct model_section){.host = random_below(random, COUNT_OF(hosts))};
        if (random_below(random, 4))
            make_path(random, true, section->path);
        for (size_t i = 0; i < count; i++)
            is_new &=
                sections[i].host != section->host || strcmp(sections[i].path, section->path) != 0;
        if (!is_new)
            continue;

        snprintf(text, sizeof text, "%s%s", hosts[section->host], section->path);
        assert_int_equal(settings_add_section(settings, text, ++count), 0);
        snprintf(text, sizeof text, "%zums", count);
        assert_int_equal(
            settings_set(settings, *section->path ? "stale_if_error" : "default_ttl", text), 0);
    }
    return count;
}

static void the_longest_pattern_wins_and_inherits_from_the_requests_host(void **state)
{
    struct random random = {17};

    (void)state;
    for (int round = 0; round < 300; round++) {
        struct model_section sections[SECTIONS];
        struct settings *settings = NULL;

        assert_int_equal(settings_new(&settings), 0);
        assert_int_equal(settings_set(settings, "listen", "0"), 0);
        assert_int_equal(settings_set(settings, "origin", "http://127.0.0.1:1"), 0);
        size_t count = add_sections(&random, settings, sections);
        assert_int_equal(settings_finish(settings, ""), 0);

        for (int i = 0; i < 100; i++) {
            const char *host = asked_hosts[random_below(&random, COUNT_OF(asked_hosts))];
            char path[TEXT_BYTES];

            make_path(&random, false, path);
            const struct site *site = settings_find_site(settings, view_of(host), view_of(path));
            assert_int_equal(site->default_ttl, model_find(sections, count, host, ""));
            assert_int_equal(site->stale_if_error, model_find(sections, count, host, path));
        }
        settings_release(settings);
    }
}

static void paths_are_decoded_once_and_resolved(void **state)
{
    static const char *const cases[][2] = {
        {"", "/"},
        {"?a/b", "/"},
        {"/a/b/..", "/a/"},
        {"/a/.", "/a/"},
        {"/../../a", "/a"},
        {"/a//../b", "/b"},
        {"/.a/..b/...", "/.a/..b/..."},
        {"/%2561", "/%61"},
        {"/%zz%4", "/%zz%4"},
        {"/a%3fb?c", "/a?b"},
        {"/a%5C%2e./B", "/B"},
    };
    struct normal_path path;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        path_normalize(view_of(cases[i][0]), &path);
        assert_int_equal(path.size, strlen(cases[i][1]));
        assert_memory_equal(path_text(&path).at, cases[i][1], path.size);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_longest_pattern_wins_and_inherits_from_the_requests_host),
        cmocka_unit_test(paths_are_decoded_once_and_resolved),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
