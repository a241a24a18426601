#include "edge/config/routes.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "edge/config/hosts.h"
#include "edge/config/pattern.h"
#include "edge/config/sections.h"

enum { BYTE_CLASSES = 32, GROUP_SIZE = 64 };

/* Up to 64 patterns, with a bit for each in two tables: by a path's first byte after the slash, and
 * by its last. A request tries only the patterns that have their bit in both. */
struct pattern_group {
    uint64_t by_first[BYTE_CLASSES];
    uint64_t by_last[BYTE_CLASSES];
    const struct path_pattern *patterns;
};

/* For one host name or host pattern that some section names. */
struct host_route {
    const char *host;
    struct site *site; /* for the paths that no rule matches */

    /* The first pattern that matches wins. Hosts that have only the rules for "*" share its
     * patterns, which then stay in the CPU's cache. */
    const struct pattern_group *groups;
    const struct site **path_sites;
    size_t path_count;
};

struct routes {
    size_t count;
    struct host_route list[]; /* the first is for "*" */
};

struct builder {
    struct settings *settings;
    const char *file;
    const struct selector **rules; /* by precedence */
    size_t rule_count;
};

/* ---- Sites ---- */

static int add_site(struct settings *settings, struct section *section, const struct site *parent)
{
    struct site *site = sections_allocate(settings->sections, sizeof *site);
    if (!site)
        return fail_no_memory();

    *site = parent ? *parent : section->values;
    site->settings = settings;
    site->number = settings->site_count;
    site->parent = parent;
    site->section = section;
    if (!section->is_rule) {
        site->name = section->first_host;
        site->host_site = site;
    }

    /* Certificates are not inherited: certificates.c falls back on the first one itself. */
    if (parent)
        site->tls_certificate = site->tls_key = NULL;
    settings->sites[settings->site_count++] = site;
    section->latest_site = site;
    return parent ? sections_apply(settings->sections, section, site) : 0;
}

static int add_host_sites(struct settings *settings)
{
    struct section *section = NULL;
    int rc = 0;

    STAILQ_FOREACH(section, &settings->sections->list, link)
    {
        if (rc == 0 && !section->is_rule)
            rc = add_site(settings, section, settings->site_count ? settings->sites[0] : NULL);
    }
    settings->host_site_count = settings->site_count;
    return rc;
}

static int check_origins(const struct builder *builder)
{
    const struct settings *settings = builder->settings;
    struct section *section = NULL;

    for (size_t i = 0; i < settings->site_count; i++) {
        const struct site *site = settings->sites[i];

        if (site_has_origin(site) || site->redirect_https) {
            site->section->can_answer = true;
            site->host_site->section->can_answer = true;
        }
    }
    STAILQ_FOREACH(section, &settings->sections->list, link)
    {
        if (section->title && !section->can_answer)
            return fail(-EINVAL, "%s:%llu: this section has no origin", builder->file,
                        (unsigned long long)section->line);
    }
    return 0;
}

/* ---- Path rules ---- */

/* The longer pattern wins, then the more specific host, and then the earlier section. */
static int compare_rules(const void *left, const void *right)
{
    const struct selector *a = *(const struct selector *const *)left;
    const struct selector *b = *(const struct selector *const *)right;
    size_t a_rank = a->host[0] == '*' ? strlen(a->host) : SIZE_MAX;
    size_t b_rank = b->host[0] == '*' ? strlen(b->host) : SIZE_MAX;

    if (a->path.size != b->path.size)
        return a->path.size > b->path.size ? -1 : 1;
    if (a_rank != b_rank)
        return a_rank > b_rank ? -1 : 1;
    return (a->section->line > b->section->line) - (a->section->line < b->section->line);
}

static bool applies_to(const struct selector *rule, const struct host_route *route)
{
    return pattern_matches(view_of(rule->host), view_of(route->host));
}

static unsigned class_of(char byte)
{
    return (unsigned char)byte % BYTE_CLASSES;
}

/* The path "/" has no byte after its slash, and counts that slash as its first. */
static char first_byte(struct string_view path)
{
    return path.at[path.size > 1];
}

static void index_pattern(struct pattern_group *group, size_t position, struct string_view text)
{
    char first = first_byte(text);
    char last = text.at[text.size - 1];

    for (unsigned each = 0; each < BYTE_CLASSES; each++) {
        group->by_first[each] |= (uint64_t)(first == '*' || class_of(first) == each) << position;
        group->by_last[each] |= (uint64_t)(last == '*' || class_of(last) == each) << position;
    }
}

static int add_patterns(const struct builder *builder, struct host_route *route)
{
    const struct host_route *any_host = builder->settings->routes->list;

    if (route != any_host && route->path_count == any_host->path_count) {
        route->groups = any_host->groups;
        return 0;
    }

    struct sections *sections = builder->settings->sections;
    size_t group_count = (route->path_count + GROUP_SIZE - 1) / GROUP_SIZE;
    struct path_pattern *patterns =
        sections_allocate(sections, route->path_count * sizeof *patterns);
    struct pattern_group *groups = sections_allocate(sections, group_count * sizeof *groups);
    if (!patterns || !groups)
        return fail_no_memory();

    for (size_t i = 0, count = 0; i < builder->rule_count; i++) {
        if (!applies_to(builder->rules[i], route))
            continue;

        patterns[count] = path_pattern_of(builder->rules[i]->path);
        groups[count / GROUP_SIZE].patterns = &patterns[count - count % GROUP_SIZE];
        index_pattern(&groups[count / GROUP_SIZE], count % GROUP_SIZE, builder->rules[i]->path);
        count++;
    }
    route->groups = groups;
    return 0;
}

static int add_path_sites(const struct builder *builder, struct host_route *route)
{
    struct settings *settings = builder->settings;
    const struct site **next = route->path_sites =
        sections_allocate(settings->sections, route->path_count * sizeof(struct site *));

    if (!next)
        return fail_no_memory();

    for (size_t i = 0; i < builder->rule_count; i++) {
        struct section *section = builder->rules[i]->section;

        if (!applies_to(builder->rules[i], route))
            continue;

        bool has_site = section->latest_site && section->latest_site->parent == route->site;
        int rc = has_site ? 0 : add_site(settings, section, route->site);
        if (rc < 0)
            return rc;
        *next++ = section->latest_site;
    }
    return 0;
}

/* ---- Hosts ---- */

static int add_host(struct settings *settings, const char *host)
{
    struct routes *routes = settings->routes;
    size_t number = 0;

    if (hosts_find(settings->route_hosts, host, strlen(host), &number) &&
        strcmp(routes->list[number].host, host) == 0)
        return 0;

    routes->list[routes->count].host = host;
    return hosts_add(&settings->route_hosts, host, routes->count++);
}

/* Lists the hosts and the rules. */
static int gather(struct builder *builder)
{
    struct settings *settings = builder->settings;
    const struct selector *selector = NULL;
    size_t count = 1;

    STAILQ_FOREACH(selector, &settings->sections->selectors, link)
    count++;
    settings->routes = sections_allocate(settings->sections,
                                         sizeof(struct routes) + count * sizeof(struct host_route));
    builder->rules = sections_allocate(settings->sections, count * sizeof(struct selector *));
    if (!settings->routes || !builder->rules)
        return fail_no_memory();

    int rc = add_host(settings, "*");
    STAILQ_FOREACH(selector, &settings->sections->selectors, link)
    {
        if (rc == 0)
            rc = add_host(settings, selector->host);
        if (selector->section->is_rule)
            builder->rules[builder->rule_count++] = selector;
    }
    qsort(builder->rules, builder->rule_count, sizeof(struct selector *), compare_rules);
    return rc;
}

/* Counts each host's rules, and makes room for the sites that they may need. */
static int reserve_sites(const struct builder *builder)
{
    struct settings *settings = builder->settings;
    size_t total = 0;

    for (size_t i = 0; i < settings->routes->count; i++) {
        struct host_route *route = &settings->routes->list[i];

        for (size_t rule = 0; rule < builder->rule_count; rule++)
            route->path_count += applies_to(builder->rules[rule], route);
        total += route->path_count;
        if (total > MAX_ROUTES)
            return fail(-EINVAL, "%s: more than %d pairs of a host name and a path pattern",
                        builder->file, MAX_ROUTES);
    }

    total += 1 + settings->sections->host_section_count;
    settings->sites = sections_allocate(settings->sections, total * sizeof(struct site *));
    return settings->sites ? 0 : fail_no_memory();
}

int routes_build(struct settings *settings, const char *file)
{
    struct builder builder = {.settings = settings, .file = file};

    int rc = gather(&builder);
    if (rc == 0)
        rc = reserve_sites(&builder);
    if (rc == 0)
        rc = add_host_sites(settings);

    for (size_t i = 0; rc == 0 && i < settings->routes->count; i++) {
        struct host_route *route = &settings->routes->list[i];
        size_t number = 0;

        (void)hosts_find(settings->hosts, route->host, strlen(route->host), &number);
        route->site = settings->sites[number];
        rc = add_patterns(&builder, route);
        if (rc == 0)
            rc = add_path_sites(&builder, route);
    }
    return rc < 0 ? rc : check_origins(&builder);
}

const struct site *settings_find_site(const struct settings *settings, struct string_view host,
                                      struct string_view target)
{
    const struct routes *routes = settings->routes;
    size_t number = 0;

    if (routes->count > 1) {
        char name[MAX_HOST_BYTES];

        /* No section names a host that is longer, but a pattern may match its end. */
        host = view_after(host, host.size - MIN(host.size, sizeof name));
        view_copy_lower(host, name);
        (void)hosts_find(settings->route_hosts, name, host.size, &number);
    }

    const struct host_route *route = &routes->list[number];
    if (!route->path_count)
        return route->site;

    struct normal_path path;
    path_normalize(target, &path);

    unsigned first = class_of(first_byte(path_text(&path)));
    unsigned last = class_of(path_text(&path).at[path.size - 1]);
    for (size_t start = 0; start < route->path_count; start += GROUP_SIZE) {
        const struct pattern_group *group = &route->groups[start / GROUP_SIZE];

        for (uint64_t bits = group->by_first[first] & group->by_last[last]; bits;
             bits &= bits - 1) {
            size_t position = (size_t)__builtin_ctzll(bits);

            if (path_pattern_matches(&group->patterns[position], &path))
                return route->path_sites[start + position];
        }
    }
    return route->site;
}
