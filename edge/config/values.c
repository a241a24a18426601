#include "edge/config/values.h"

#include <ctype.h>
#include <curl/curl.h>
#include <stdio.h>
#include <strings.h>
#include <sys/un.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/name_match.h"
#include "base/units.h"
#include "edge/net/loop.h"
#include "edge/net/string_view.h"

#define LETTERS_AND_DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

static int take_switch(char *text, void *field)
{
    static const char *const words[] = {"no", "yes", "off", "on", "false", "true", "0", "1"};

    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *(bool *)field = i % 2;
            return 0;
        }
    }
    return fail(-EINVAL, "expected yes or no");
}

static int take_time(char *text, void *field)
{
    static const struct {
        const char *name;
        double ms;
    } units[] = {{"", 1e3}, {"ms", 1}, {"s", 1e3}, {"m", 6e4}, {"h", 36e5}, {"d", 864e5}};
    size_t digits = strspn(text, "0123456789.");
    const char *unit = text + digits + strspn(text + digits, " ");
    char number[32];
    double amount = 0;

    (void)snprintf(number, sizeof number, "%.*s", digits < sizeof number ? (int)digits : 0, text);
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        if (strcasecmp(unit, units[i].name) != 0 || parse_decimal(number, &amount) < 0)
            continue;
        if (amount * units[i].ms > 3650 * 864e5)
            return fail(-EINVAL, "more than ten years");
        *(uint64_t *)field = (uint64_t)(amount * units[i].ms);
        return 0;
    }
    return fail(-EINVAL, "expected a time, such as 30s (use ms, s, m, h or d)");
}

static int check_socket_path(const char *path)
{
    size_t longest = sizeof((struct sockaddr_un){0}).sun_path - 1;

    if (!*path || strlen(path) > longest)
        return fail(-EINVAL, "expected a path of 1 to %zu bytes after unix:", longest);
    return 0;
}

static bool is_http_url(const char *url)
{
    return strncasecmp(url, "http://", 7) == 0 || strncasecmp(url, "https://", 8) == 0;
}

/* Removes a final slash. `what` names the server in a message. */
static int check_http_url(char *url, const char *what)
{
    char *authority = strchr(url, '/') + 2;
    char *rest = authority + strcspn(authority, "/?#@");
    if (*rest && strcmp(rest, "/") != 0)
        return fail(-EINVAL, "%s has no path, query or user name", what);
    *rest = '\0';

    CURLU *parsed = curl_url();
    CURLUcode code = parsed ? curl_url_set(parsed, CURLUPART_URL, url, 0) : CURLUE_OUT_OF_MEMORY;
    curl_url_cleanup(parsed);
    return code == CURLUE_OK ? 0 : fail(-EINVAL, "%s", curl_url_strerror(code));
}

static int check_origin_url(char *url)
{
    if (strncasecmp(url, "unix:", 5) == 0)
        return check_socket_path(url + 5);
    if (!is_http_url(url))
        return fail(-EINVAL, "expected http://HOST:PORT or https://HOST:PORT, or unix:PATH");
    return check_http_url(url, "an origin");
}

static int check_etcd_url(char *url)
{
    if (!is_http_url(url))
        return fail(-EINVAL, "expected etcd's client URLs, such as https://10.0.0.1:2379");

    view_copy_lower((struct string_view){url, strcspn(url, ":")}, url);
    return check_http_url(url, "an etcd URL");
}

static int take_text(char *text, void *field)
{
    *(const char **)field = *text ? text : NULL;
    return 0;
}

/* Leaves one comma between the URLs. Returns their number. */
static int take_urls(char *text, void *field, int (*check)(char *url))
{
    char *rest = NULL;
    char *end = text;
    int count = 0;

    for (char *url = strtok_r(text, ", \t", &rest); url; url = strtok_r(NULL, ", \t", &rest)) {
        int rc = check(url);
        if (rc < 0)
            return rc;

        size_t size = strlen(url);
        if (count++)
            *end++ = ',';
        end = (char *)memmove(end, url, size) + size;
    }
    *end = '\0';
    (void)take_text(text, field);
    return count;
}

static int take_origins(char *text, void *field)
{
    int count = take_urls(text, field, check_origin_url);

    return count > MAX_SITE_ORIGINS ? fail(-EINVAL, "more than %d origins", MAX_SITE_ORIGINS)
                                    : MIN(count, 0);
}

static int take_etcd_urls(char *text, void *field)
{
    int count = take_urls(text, field, check_etcd_url);

    return MIN(count, 0);
}

/* A slash would let one cluster's keys lie among another's. */
static int take_cluster_name(char *text, void *field)
{
    size_t size = strspn(text, LETTERS_AND_DIGITS ".-_");

    if (!size || text[size] || size > MAX_CLUSTER_NAME_BYTES)
        return fail(-EINVAL, "expected 1 to %d letters, digits, dots, dashes or underscores",
                    MAX_CLUSTER_NAME_BYTES);
    return take_text(text, field);
}

static int take_host(char *text, void *field)
{
    if (text[strspn(text, LETTERS_AND_DIGITS ".-_:[]")] || strlen(text) > MAX_HOST_BYTES)
        return fail(-EINVAL, "expected a host name, with or without a port");
    return take_text(text, field);
}

static int take_tls_name(char *text, void *field)
{
    if (strchr(text, ':') || take_host(text, field) < 0)
        return fail(-EINVAL, "expected a host name, without a port");
    return 0;
}

static int take_addresses(char *text, void *field)
{
    struct addresses *addresses = field;
    int rc = 0;

    for (char *word; rc == 0 && (word = strsep(&text, ", \t"));) {
        if (*word && addresses->count == MAX_ADDRESSES)
            return fail(-EINVAL, "more than %d addresses", MAX_ADDRESSES);
        if (*word)
            rc = address_parse(word, &addresses->list[addresses->count++]);
    }
    return rc;
}

static int take_subnets(char *text, void *field)
{
    int rc = 0;

    for (char *word; rc == 0 && (word = strsep(&text, ", \t"));)
        rc = *word ? subnets_add(field, word) : 0;
    return rc;
}

static int take_poller(char *text, void *field)
{
    static const char *const names[] = {
        [POLLER_AUTO] = "auto", [POLLER_URING] = "uring", [POLLER_EPOLL] = "epoll"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (name_equals(text, names[i])) {
            *(enum poller *)field = (enum poller)i;
            return 0;
        }
    }
    return fail(-EINVAL, "expected auto, uring or epoll");
}

static int take_log_format(char *text, void *field)
{
    if (!name_equals(text, "combined") && !name_equals(text, "json"))
        return fail(-EINVAL, "expected combined or json");

    *(enum log_format *)field = name_equals(text, "json") ? LOG_JSON : LOG_COMBINED;
    return 0;
}

static int take_isolated(char *text, void *field)
{
    if (!name_equals(text, "serve") && !name_equals(text, "pass"))
        return fail(-EINVAL, "expected serve or pass");

    *(enum isolated *)field = name_equals(text, "pass") ? ISOLATED_PASS : ISOLATED_SERVE;
    return 0;
}

static int take_count(const char *text, uint64_t *count, unsigned least, unsigned most)
{
    if (parse_count(text, count) < 0 || *count < least || *count > most)
        return fail(-EINVAL, "expected a number from %u to %u", least, most);
    return 0;
}

static int take_threads(char *text, void *field)
{
    return take_count(text, field, 0, MAX_THREADS);
}

static int take_connections(char *text, void *field)
{
    return take_count(text, field, 1, 1000000);
}

static int take_origin_connections(char *text, void *field)
{
    return take_count(text, field, 0, 1000000);
}

static int take_size(const char *text, uint64_t *bytes, uint64_t least, uint64_t most)
{
    int rc = parse_size(text, bytes);

    if (rc == 0 && (*bytes < least || *bytes > most))
        rc = fail(-EINVAL, "expected a size from %s to %s", format_size(least).text,
                  format_size(most).text);
    return rc;
}

static int take_memory(char *text, void *field)
{
    return take_size(text, field, 8 * MIB, 1024 * GIB);
}

static int take_hot_memory(char *text, void *field)
{
    return take_size(text, field, 0, GIB);
}

static int take_item_size(char *text, void *field)
{
    return take_size(text, field, KIB, GIB);
}

static int take_timeout(char *text, void *field)
{
    int rc = take_time(text, field);
    return rc == 0 && !*(uint64_t *)field ? fail(-EINVAL, "a timeout cannot be 0") : rc;
}

static int take_optional_time(char *text, void *field)
{
    *(uint64_t *)field = TIME_UNSET;
    return *text ? take_time(text, field) : 0;
}

static int take_names(char *text, void *field)
{
    char *end = text;

    for (; *end; end++) {
        if (strchr(" \t", *end))
            *end = ',';
        else if (strchr("=;&\"", *end) || iscntrl((unsigned char)*end))
            return fail(-EINVAL, "expected names between commas, as in: session, utm_*");
    }
    memcpy(end, ",", sizeof ",");
    return take_text(text, field);
}

static int check_header_name(struct string_view name)
{
    /* A rule for one of these would break a message's framing, or what the cache knows of it. */
    static const char *const reserved[] = {
        "Connection", "Content-Encoding",  "Content-Length", "Content-Range",
        "Expect",     "If-Modified-Since", "If-None-Match",  "If-Range",
        "Keep-Alive", "Proxy-Connection",  "Range",          "TE",
        "Trailer",    "Transfer-Encoding", "Upgrade"};

    for (size_t i = 0; i < name.size; i++) {
        if (!isalnum((unsigned char)name.at[i]) && !strchr("!#$%&'*+-.^_`|~", name.at[i]))
            return fail(-EINVAL, "\"%.*s\" is no field name", VIEW_ARGUMENTS(name));
    }
    if (view_is(name, "Host"))
        return fail(-EINVAL, "Host is set with origin_host");
    for (size_t i = 0; i < COUNT_OF(reserved); i++) {
        if (view_matches(name, view_of(reserved[i])))
            return fail(-EINVAL, "%s is the server's own to set", reserved[i]);
    }
    return 0;
}

static int take_header(char *text, void *field)
{
    struct string_view value = view_of(text);
    struct string_view name = view_trim(view_split(&value, ':'));

    if (!value.at || !name.size)
        return fail(-EINVAL, "expected \"Name: value\", or \"Name:\" to remove the field");

    int rc = check_header_name(name);
    if (rc < 0)
        return rc;

    value = view_trim(value);
    for (size_t i = 0; i < value.size; i++) {
        if (iscntrl((unsigned char)value.at[i]) && value.at[i] != '\t')
            return fail(-EINVAL, "a field's value cannot have control characters");
    }

    memmove(text, name.at, name.size);
    memmove(text + name.size + 2, value.at, value.size);
    text[name.size] = ':';
    text[name.size + 1] = ' ';
    memcpy(text + name.size + 2 + value.size, "\r\n", sizeof "\r\n");
    return take_text(text, field);
}

const struct value_kind kind_text = {take_text, LAST_WINS};
const struct value_kind kind_origins = {take_origins, LAST_WINS};
const struct value_kind kind_etcd_urls = {take_etcd_urls, COMMA_JOINS};
const struct value_kind kind_cluster_name = {take_cluster_name, LAST_WINS};
const struct value_kind kind_tls_name = {take_tls_name, LAST_WINS};
const struct value_kind kind_origin_connections = {take_origin_connections, LAST_WINS};
const struct value_kind kind_host = {take_host, LAST_WINS};
const struct value_kind kind_names = {take_names, TEXTS_JOIN};
const struct value_kind kind_header = {take_header, HEADERS_JOIN};
const struct value_kind kind_threads = {take_threads, LAST_WINS};
const struct value_kind kind_connections = {take_connections, LAST_WINS};
const struct value_kind kind_memory = {take_memory, LAST_WINS};
const struct value_kind kind_hot_memory = {take_hot_memory, LAST_WINS};
const struct value_kind kind_item_size = {take_item_size, LAST_WINS};
const struct value_kind kind_time = {take_time, LAST_WINS};
const struct value_kind kind_timeout = {take_timeout, LAST_WINS};
const struct value_kind kind_optional_time = {take_optional_time, LAST_WINS};
const struct value_kind kind_switch = {take_switch, LAST_WINS};
const struct value_kind kind_poller = {take_poller, LAST_WINS};
const struct value_kind kind_log_format = {take_log_format, LAST_WINS};
const struct value_kind kind_isolated = {take_isolated, LAST_WINS};
const struct value_kind kind_addresses = {take_addresses, PARSER_ADDS};
const struct value_kind kind_subnets = {take_subnets, PARSER_ADDS};
