/* The caching rules, on any origin's head. Its fields also serve as those of the request. */
#include "base/bytes.h"

#include "edge/http/protocol/date.h"
#include "edge/http/protocol/h1_response.h"
#include "edge/http/rules/freshness.h"
#include "edge/http/rules/ranges.h"
#include "edge/http/rules/references.h"
#include "edge/http/rules/validators.h"
#include "edge/http/rules/vary.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/require.h"

#define NOW_MS INT64_C(1700000000000)

static void require_well_formed(struct buffer *made)
{
    struct string_view fields = view_of_buffer(made);

    for (struct field field; fields_next(&fields, &field);)
        require(field_is_token(field.name) && field_is_value(field.value));
    buffer_free(made);
}

static void check_freshness(const struct request *request, unsigned status)
{
    struct site site = {.default_ttl = 1000, .stale_if_error = 1000};
    struct origin_head head = {request, status, request->fields, NOW_MS - 5, NOW_MS};
    struct freshness freshness = freshness_of(&head, &site);
    struct directives wishes = directives_of_request(request);

    require(freshness.lifetime >= 0 && freshness.born <= NOW_MS);
    if (freshness_allows_storing(&head, &site, &freshness))
        require(!(directives_of_response(head.fields).flags & DIRECTIVE_PRIVATE) &&
                !fields_count(head.fields, VIEW("Set-Cookie")) &&
                !fields_count(head.fields, VIEW("Authorization")));

    /* What is too old stays so. */
    if (freshness_reuse(&freshness, &wishes, NOW_MS) == REUSE_NOT)
        require(freshness_reuse(&freshness, &wishes, NOW_MS + 5000) == REUSE_NOT);
}

static void check_ranges(const struct request *request, uint64_t length)
{
    struct wanted_range wanted = ranges_parse_request(request);
    struct byte_range range;

    if (wanted.kind != WANTS_WHOLE && ranges_resolve(&wanted, length, &range))
        require(range.start < range.end && range.end <= length);
    if (ranges_parse_response(request->fields, &range, &length))
        require(range.start < range.end && range.end <= length);
}

static void check_variants(struct string_view fields)
{
    struct variant direct;
    struct variant copied;
    struct buffer vary = {0};

    if (!variant_of(fields, fields, &direct))
        return;

    vary_copy(&vary, fields);
    require(variant_of(view_of_buffer(&vary), fields, &copied) && variant_equals(&direct, &copied));
    require_well_formed(&vary);
}

static void check_validators(const struct request *request)
{
    struct string_view fields = request->fields;
    struct string_view strong = validators_strong(fields);
    struct buffer made = {0};
    int64_t seconds = 0;
    int64_t again = 0;

    require(!strong.at || (validators_exist(fields) && !view_skip(&strong, VIEW("W/\""))));
    require(validators_allow_range(request, fields) || fields_count(fields, VIEW("If-Range")));
    require(!validators_client_is_current(request, fields) || (request->traits & HAS_CONDITION));
    validators_ask(&made, fields);
    (void)validators_merge(&made, fields, fields);
    require_well_formed(&made);

    if (date_parse(fields_find(fields, VIEW("Expires")), &seconds) && seconds >= 0 &&
        seconds < NOW_MS / 10)
        require(date_parse(view_of(date_format(seconds).text), &again) && again == seconds);
}

static void check_rules(struct string_view fields, unsigned status)
{
    struct request request = {VIEW("GET"), VIEW("/a/b?c"), VIEW("a.test"), fields, .version = 11};
    struct buffer target = {0};

    for (struct field field; fields_next(&fields, &field);)
        (void)request_note_field(&request, field);
    check_freshness(&request, status);
    check_ranges(&request, 1 + request.fields.size % 100);
    check_variants(request.fields);
    check_validators(&request);

    if (reference_resolve(&request, fields_find(request.fields, VIEW("Location")), &target))
        require(target.size && target.data[0] == '/');
    buffer_free(&target);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct string_view rest = {(const char *)data, size};
    struct h1_response reader = {0};

    /* The fields before a fault are as good a sample as any. */
    for (size_t consumed = 1; consumed && !reader.has_head; rest = view_after(rest, consumed))
        consumed = h1_response_parse(&reader, rest).consumed;

    char *exact = malloc(MAX(reader.fields.size, 1));
    require(exact);
    if (reader.fields.size)
        check_rules((struct string_view){memcpy(exact, reader.fields.data, reader.fields.size),
                                         reader.fields.size},
                    reader.status);
    free(exact);
    require_well_formed(&reader.fields);
    return 0;
}

void fuzz_seeds(void (*add)(const void *data, size_t size))
{
    static const char *const texts[] = {
        "HTTP/1.1 200 OK\nCache-Control: max-age=\"9\", private=\"a,b\", max-stale, min-fresh=1\n"
        "Age: 99999999999999999999\nVary: Accept-Encoding, age\nAccept-Encoding: br;q=0.5, "
        "gzip\n\n",
        "HTTP/1.1 103 A\n\nHTTP/1.0 206 B\nContent-Range: bytes 5-9/10\nRange: bytes=-5\n"
        "ETag: \"a\"\nIf-Range: \"a\"\nIf-None-Match: W/\"b\", \"a\"\nContent-Length: 5\n\n",
        "HTTP/1.1 301 C\nLocation: ../d/./e?f#g\nExpires: Sunday, 06-Nov-44 08:49:37 GMT\n"
        "Date: Sun Nov  6 08:49:37 1994\nLast-Modified: Sun, 06 Nov 1994 08:40:37 GMT\n"
        "If-Modified-Since: Sun, 06 Nov 1994 08:40:37 GMT\nRange: bytes=3-9223372036854775807\n\n",
        "HTTP/1.1 404 D\nCDN-Cache-Control: s-maxage=5, stale-if-error=9;a, public\n"
        "Location: http://A.test:80/\nVary: Accept-Language\nAccept-Language: de, en;q=0.1\n"
        "Set-Cookie: a\nAuthorization: b\nPragma: no-cache\nTransfer-Encoding: chunked\n\n",
    };

    for (size_t i = 0; i < COUNT_OF(texts); i++)
        add(texts[i], strlen(texts[i]));
}
