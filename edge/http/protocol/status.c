#include "edge/http/protocol/status.h"

#include "base/bytes.h"

static const struct status {
    unsigned code;
    bool is_heuristically_cacheable;
    const char *phrase;
} statuses[] = {
    {100, false, "Continue"},
    {101, false, "Switching Protocols"},
    {102, false, "Processing"},
    {103, false, "Early Hints"},
    {200, true, "OK"},
    {201, false, "Created"},
    {202, false, "Accepted"},
    {203, true, "Non-Authoritative Information"},
    {204, true, "No Content"},
    {205, false, "Reset Content"},
    {206, true, "Partial Content"},
    {300, true, "Multiple Choices"},
    {301, true, "Moved Permanently"},
    {302, false, "Found"},
    {303, false, "See Other"},
    {304, false, "Not Modified"},
    {307, false, "Temporary Redirect"},
    {308, true, "Permanent Redirect"},
    {400, false, "Bad Request"},
    {401, false, "Unauthorized"},
    {403, false, "Forbidden"},
    {404, true, "Not Found"},
    {405, true, "Method Not Allowed"},
    {406, false, "Not Acceptable"},
    {408, false, "Request Timeout"},
    {409, false, "Conflict"},
    {410, true, "Gone"},
    {411, false, "Length Required"},
    {412, false, "Precondition Failed"},
    {413, false, "Content Too Large"},
    {414, true, "URI Too Long"},
    {415, false, "Unsupported Media Type"},
    {416, false, "Range Not Satisfiable"},
    {417, false, "Expectation Failed"},
    {421, false, "Misdirected Request"},
    {422, false, "Unprocessable Content"},
    {429, false, "Too Many Requests"},
    {431, false, "Request Header Fields Too Large"},
    {451, true, "Unavailable For Legal Reasons"},
    {500, false, "Internal Server Error"},
    {501, true, "Not Implemented"},
    {502, false, "Bad Gateway"},
    {503, false, "Service Unavailable"},
    {504, false, "Gateway Timeout"},
    {505, false, "HTTP Version Not Supported"},
    {508, false, "Loop Detected"},
};

static const struct status *find(unsigned code)
{
    static const struct status unknown;

    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        if (statuses[i].code == code)
            return &statuses[i];
    }
    return &unknown;
}

const char *status_phrase(unsigned status)
{
    return find(status)->phrase;
}

bool status_is_heuristically_cacheable(unsigned status)
{
    return find(status)->is_heuristically_cacheable;
}
