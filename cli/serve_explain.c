#include "cli/serve_explain.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/error.h"
#include "edge/config/pattern.h"
#include "edge/config/routes.h"
#include "edge/config/sections.h"
#include "edge/http/rules/rewrite.h"
#include "tools/lib/report/json.h"
#include "tools/lib/report/terminal.h"

enum { MAX_LEVELS = 3 }; /* the top level, a host section and a path rule */

struct explanation {
    const struct site *site;
    const struct section *levels[MAX_LEVELS]; /* the top level first */
    size_t level_count;

    const char *action;
    struct buffer path;
    struct buffer key;      /* empty unless the cache is used */
    struct buffer location; /* empty unless the request is redirected */
};

static void write_key(const struct site *site, const struct request *request, struct buffer *to)
{
    struct buffer storage = {0};
    struct string_view target = rewrite_key_target(site, request->target, &storage);

    buffer_printf(to, "%s://%.*s%.*s", request->is_secure ? "https" : "http",
                  VIEW_ARGUMENTS(request->authority), VIEW_ARGUMENTS(target));
    to->has_failed |= storage.has_failed;
    buffer_free(&storage);
}

static void explain_request(const struct settings *settings, const struct request *request,
                            struct explanation *explanation)
{
    const struct site *site =
        settings_find_site(settings, authority_host(request->authority), request->target);
    struct normal_path path;

    explanation->site = site;
    explanation->level_count = 1;
    for (const struct site *level = site->parent; level; level = level->parent)
        explanation->level_count++;

    size_t count = explanation->level_count;
    explanation->levels[--count] = site->section;
    for (const struct site *level = site->parent; level; level = level->parent)
        explanation->levels[--count] = level->section;

    path_normalize(request->target, &path);
    buffer_append(&explanation->path, path_text(&path).at, path.size);

    if (site->redirect_https && !request->is_secure) {
        explanation->action = "redirect";
        rewrite_https_url(site, request, &explanation->location);
    } else if (!site_has_origin(site)) {
        explanation->action = "refuse";
    } else if (!site->cache) {
        explanation->action = "bypass";
    } else {
        explanation->action = "cache";
        write_key(site, request, &explanation->key);
    }
}

/* The URL goes through the checks of a request with an absolute target. */
static int explain_url(const struct settings *settings, const char *url,
                       struct explanation *explanation)
{
    const char *scheme = strncmp(url + strcspn(url, ":/"), "://", 3) == 0 ? "" : "http://";
    struct buffer target = {0};
    struct buffer copy = {0};
    int rc = 0;

    buffer_printf(&target, "%s%.*s", scheme, (int)strcspn(url, "#"), url);

    struct request request = {.method = VIEW("GET"),
                              .target = view_of_buffer(&target),
                              .is_secure = strncasecmp(url, "https://", 8) == 0};
    struct refusal refusal = request_check(&request);
    if (refusal.status && !target.has_failed) {
        rc = fail(-EINVAL, "--explain %.200s: %s (expected a URL, such as http://example.com/a)",
                  url, refusal.cause);
    } else if (target.has_failed || !buffer_reserve(&copy, request_size(&request))) {
        rc = fail_no_memory();
    } else {
        struct request own;

        request_copy(&own, &request, copy.data);
        explain_request(settings, &own, explanation);
    }

    buffer_free(&target);
    buffer_free(&copy);
    return rc;
}

/* ---- Printing ---- */

static void print_row(const char *label, const struct buffer *text)
{
    if (text->size) {
        printf("%-10s", label);
        terminal_write(stdout, text->data);
        putchar('\n');
    }
}

static void print_section(const struct section *section, const struct site *site)
{
    const struct assignment *assignment = NULL;

    (void)fputs(section->title ? "\n[" : "\n# top level\n", stdout);
    if (section->title) {
        terminal_write(stdout, section->title);
        printf("]  # line %" PRIu64 "\n", section->line);
    }

    STAILQ_FOREACH(assignment, &section->assignments, link)
    {
        if (assignment->setting->scope != SCOPE_PATH || !assignment_holds(assignment, site))
            continue;

        printf("%s = ", assignment->setting->name);
        terminal_write(stdout, assignment->value);
        if (assignment->line)
            printf("  # line %" PRIu64 "\n", assignment->line);
        else
            puts("  # flag");
    }
}

static void print_text(const struct explanation *explanation)
{
    printf("%-10s%s\n", "action", explanation->action);
    print_row("path", &explanation->path);
    print_row("key", &explanation->key);
    print_row("location", &explanation->location);
    for (size_t i = 0; i < explanation->level_count; i++)
        print_section(explanation->levels[i], explanation->site);
}

static void write_section(struct json *json, const struct section *section, const struct site *site)
{
    const struct assignment *assignment = NULL;

    json_begin_object(json, NULL);
    json_string(json, "title", section->title);
    json_count(json, "line", section->line);
    json_begin_array(json, "settings");
    STAILQ_FOREACH(assignment, &section->assignments, link)
    {
        if (assignment->setting->scope != SCOPE_PATH || !assignment_holds(assignment, site))
            continue;

        json_begin_object(json, NULL);
        json_string(json, "name", assignment->setting->name);
        json_string(json, "value", assignment->value);
        json_count(json, "line", assignment->line);
        json_end_object(json);
    }
    json_end_array(json);
    json_end_object(json);
}

static void print_json(const struct explanation *explanation)
{
    struct json json = {.out = stdout};

    json_begin_object(&json, NULL);
    json_bool(&json, "valid", true);
    json_string(&json, "action", explanation->action);
    json_string(&json, "path", explanation->path.data);
    json_string(&json, "key", explanation->key.size ? explanation->key.data : NULL);
    json_string(&json, "location", explanation->location.size ? explanation->location.data : NULL);
    json_begin_array(&json, "sections");
    for (size_t i = 0; i < explanation->level_count; i++)
        write_section(&json, explanation->levels[i], explanation->site);
    json_end_array(&json);
    json_end_object(&json);
}

int serve_explain(const struct settings *settings, const char *url, bool wants_json)
{
    struct explanation explanation = {0};

    int rc = explain_url(settings, url, &explanation);
    if (rc == 0 && (!buffer_string(&explanation.path) || !buffer_string(&explanation.key) ||
                    !buffer_string(&explanation.location)))
        rc = fail_no_memory();
    if (rc == 0)
        (wants_json ? print_json : print_text)(&explanation);

    buffer_free(&explanation.path);
    buffer_free(&explanation.key);
    buffer_free(&explanation.location);
    return rc;
}
