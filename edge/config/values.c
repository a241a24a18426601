#include "edge/config/values.h"

#include <curl/curl.h>
#include <stdio.h>
#include <strings.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/units.h"

int value_parse_switch(const char *text, bool *is_on)
{
    static const char *const words[] = {"no", "yes", "off", "on", "false", "true", "0", "1"};

    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *is_on = i % 2;
            return 0;
        }
    }
    return fail(-EINVAL, "expected yes or no");
}

int value_parse_time(const char *text, uint64_t *ms)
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
        *ms = (uint64_t)(amount * units[i].ms);
        return 0;
    }
    return fail(-EINVAL, "expected a time, such as 30s (use ms, s, m, h or d)");
}

int value_check_origin(char *url)
{
    if (strncasecmp(url, "http://", 7) != 0 && strncasecmp(url, "https://", 8) != 0)
        return fail(-EINVAL, "expected http://HOST:PORT or https://HOST:PORT");

    char *authority = strchr(url, '/') + 2;
    char *rest = authority + strcspn(authority, "/?#@");
    if (*rest && strcmp(rest, "/") != 0)
        return fail(-EINVAL, "an origin has no path, query or user name");
    *rest = '\0';

    CURLU *parsed = curl_url();
    CURLUcode code = parsed ? curl_url_set(parsed, CURLUPART_URL, url, 0) : CURLUE_OUT_OF_MEMORY;
    curl_url_cleanup(parsed);
    return code == CURLUE_OK ? 0 : fail(-EINVAL, "%s", curl_url_strerror(code));
}
