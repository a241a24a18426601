#include "edge/http/rules/ranges.h"

#include "base/bytes.h"

struct wanted_range ranges_parse_request(const struct request *request)
{
    struct wanted_range whole = {WANTS_WHOLE, {0, UNKNOWN_LENGTH}};
    uint64_t first = 0;
    uint64_t last = INT64_MAX;

    if (!(request->traits & HAS_RANGE) || !request_is(request, "GET") ||
        fields_count(request->fields, VIEW("Range")) != 1)
        return whole;

    struct string_view to = fields_find(request->fields, VIEW("Range"));
    if (!view_skip(&to, VIEW("bytes=")))
        return whole;

    struct string_view from = view_trim(view_split(&to, '-'));
    if (!to.at || (to.size && !view_to_number(to, &last)))
        return whole;
    if (!from.size)
        return to.size ? (struct wanted_range){WANTS_SUFFIX, {0, last}} : whole;
    return view_to_number(from, &first) && first <= last
               ? (struct wanted_range){WANTS_SPAN, {first, last + 1}}
               : whole;
}

bool ranges_resolve(const struct wanted_range *wanted, uint64_t length, struct byte_range *range)
{
    uint64_t end = MIN(wanted->span.end, length);

    *range = wanted->kind == WANTS_SUFFIX ? (struct byte_range){length - end, length}
                                          : (struct byte_range){wanted->span.start, end};
    return range->start < range->end;
}

bool ranges_parse_response(struct string_view fields, struct byte_range *range, uint64_t *length)
{
    struct string_view rest = fields_find(fields, VIEW("Content-Range"));
    uint64_t last = 0;

    bool is_valid = view_skip(&rest, VIEW("bytes ")) &&
                    view_to_number(view_split(&rest, '-'), &range->start) &&
                    view_to_number(view_split(&rest, '/'), &last) && view_to_number(rest, length);
    range->end = last + 1;
    return is_valid && range->start <= last && last < *length && *length < INT64_MAX;
}
