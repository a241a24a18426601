#include "edge/http/rules/references.h"

#include <curl/curl.h>

static bool set_url(CURLU *url, struct buffer *text)
{
    const char *string = buffer_string(text);
    bool is_set = string && curl_url_set(url, CURLUPART_URL, string, 0) == CURLUE_OK;

    buffer_free(text);
    return is_set;
}

static void append_part(struct buffer *to, CURLU *url, CURLUPart part, const char *prefix)
{
    char *text = NULL;

    if (curl_url_get(url, part, &text, CURLU_NO_DEFAULT_PORT) == CURLUE_OK)
        buffer_printf(to, "%s%s", prefix, text);
    curl_free(text);
}

bool reference_resolve(const struct request *request, struct string_view reference,
                       struct buffer *target)
{
    CURLU *url = reference.size ? curl_url() : NULL;
    struct buffer text = {0};

    if (!url)
        return false;

    buffer_printf(&text, "%s://%.*s%.*s", request->is_secure ? "https" : "http",
                  VIEW_ARGUMENTS(request->authority), VIEW_ARGUMENTS(request->target));
    bool is_resolved = set_url(url, &text);
    buffer_append(&text, reference.at, reference.size);
    is_resolved &= set_url(url, &text);

    append_part(&text, url, CURLUPART_HOST, "");
    append_part(&text, url, CURLUPART_PORT, ":");
    is_resolved &= view_matches(view_of_buffer(&text), request->authority);
    if (is_resolved) {
        append_part(target, url, CURLUPART_PATH, "");
        append_part(target, url, CURLUPART_QUERY, "?");
    }
    buffer_free(&text);
    curl_url_cleanup(url);
    return is_resolved && !target->has_failed;
}
