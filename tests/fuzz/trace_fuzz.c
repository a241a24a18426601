#define ZLIB_CONST
#include <zlib.h>
#include <zstd.h>

#include "base/bytes.h"
#include "base/error.h"
#include "engine/weir.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/require.h"
#include "tests/support/test.h"
#include "tools/lib/trace/trace.h"

/* A few bytes of zstd can stand for gigabytes. */
enum { MOST_REQUESTS = 10000 };

/* A sanitizer makes the reader's large buffers costly. */
const unsigned fuzz_round_cost = TEST_STRIDE;

static int read_requests(struct trace *trace)
{
    struct trace_request request;
    uint64_t latest_seconds = 0;
    int rc = 0;

    for (int count = 0; count < MOST_REQUESTS && (rc = trace_next(trace, &request)) > 0; count++) {
        require(request.key_size >= 1 && request.key_size <= WEIR_MAX_KEY_SIZE);
        require(strlen(request.key) == request.key_size);
        require(request.operation <= TRACE_DELETE);
        require(request.value_bytes >> TRACE_VALUE_SIZE_BITS == 0);
        require(request.time_seconds >= latest_seconds);
        latest_seconds = request.time_seconds;
    }
    return rc;
}

static int read_batches(struct trace *trace)
{
    struct trace_event events[7];
    uint64_t latest_seconds = 0;
    int rc = 0;

    trace_bound_memory(trace, 1);
    for (int count = 0; count < MOST_REQUESTS && (rc = trace_read(trace, events, 7)) > 0;
         count += rc) {
        for (int i = 0; i < rc; i++) {
            require(events[i].key_id && events[i].key_size);
            require(events[i].time_seconds >= latest_seconds);
            latest_seconds = events[i].time_seconds;
        }
    }
    return rc;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct trace_settings choices[] = {
        {0},
        {0},
        {0},
        {.requests_per_second = 2},
        {.columns = "key=2,size=3"},
        {.columns = "key=size", .ticks_per_second = 1000},
        {.format = "twitter"},
    };
    struct text_reader *text = NULL;
    struct trace *trace = NULL;

    error_set("no message");
    int rc = text_open_memory("input", data, size, &text);
    if (rc == 0)
        rc = trace_open_text(text, &choices[size % COUNT_OF(choices)], &trace);
    if (rc == 0)
        rc = size % 2 ? read_requests(trace) : read_batches(trace);

    require(rc >= 0 || (rc == -EINVAL && strncmp(error_message(), "input:", 6) == 0));
    trace_close(trace);
    return 0;
}

static void add_gzip(void (*add)(const void *data, size_t size), const char *text)
{
    uint8_t packed[256];
    z_stream gzip = {.next_in = (const Bytef *)text,
                     .avail_in = (uInt)strlen(text),
                     .next_out = packed,
                     .avail_out = sizeof packed};

    require(deflateInit2(&gzip, 1, Z_DEFLATED, MAX_WBITS + 16, 1, Z_DEFAULT_STRATEGY) == Z_OK);
    require(deflate(&gzip, Z_FINISH) == Z_STREAM_END);
    add(packed, gzip.total_out);
    deflateEnd(&gzip);
}

void fuzz_seeds(void (*add)(const void *data, size_t size))
{
    static const char *const texts[] = {
        "time,key,size,op,ttl\n1,a,100,set,60\n2.5,a,4k,get,\n3,a,,delete,0\n1,b,7.0,GET\n",
        "\xef\xbb\xbfTitle\r\n\r\nKey;Size;x\r\n\"a;\"\"b\";10;\"p\r\nq\"\r\n;;\r\n c ;1;\r\n",
        "ts url bytes\n2024-01-31T23:59:00+01:00 /a 1\n2024-01-31T23:59:01Z /b 2\n",
        "My keys\na\nb\n17\n",
        "0,a,b,3,50,1,add,60\n1,a,b,3,0,2,gets,0\n2,c,3,51,1,set,9\n",
        ("::1 - - [01/Mar/2024:01:00:00 +0100] \"GET /a HTTP/1.1\" 200 70 \"-\" \"x\"\n"
         "::1 - - [01/Mar/2024:01:00:01 +0100] \"PUT /a\" 204 -\n"),
        "key\ttime\r1\t5\r2\t6",
    };
    static const char utf16[] = "\xff\xfe"
                                "k\0e\0y\0\n\0\x3d\xd8\x00\xde\n\0z\0";
    static const uint8_t records[72] = {[0] = 5, [4] = 7, [12] = 9, [24] = 6, [48] = 6};
    char compressed[256];

    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        add(texts[i], strlen(texts[i]));
    add(utf16, sizeof utf16 - 1);
    add(records, sizeof records);
    add_gzip(add, texts[0]);

    size_t size = ZSTD_compress(compressed, sizeof compressed, texts[0], strlen(texts[0]), 1);
    require(!ZSTD_isError(size));
    add(compressed, size);
}
