#define ZLIB_CONST
#include <bzlib.h>
#include <lzma.h>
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
        {0},
        {.columns = "host=4"},
        {.operations = "get=R*,skip=w", .time_format = "%d/%m/%Y %H:%M:%S.%f"},
        {.counts_days = true},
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
        "{\"ts\":1.5,\"request\":{\"uri\":\"/a\"},\"status\":304}\n{\"request\":7}\n",
        "1700000000.123 2 ::1 TCP_MISS/206 9 GET http://h/a - HIER_DIRECT/::1 text/html\n",
        "o b [14/Nov/2023:22:13:20 +0000] ::1 - 3E REST.GET.OBJECT k \"GET /k\" 200 - 2 9 7\n",
        "::1:3 [14/Nov/2023:22:13:20.655] f b/s 1/0/3/6/9 200 9 - - {h.x|y} \"GET /a HTTP/1.1\"\n",
        "#Fields: date time cs-uri-stem sc-bytes\n2023-11-14\t22:13:20\t/a\t0\n1/2/24 1:00 /a 9\n",
        "128166372003061629,hm,1,Read,4096,512,13\n128166372013061629,hm,0,Write,0,512,9\n",
        "3,R,8,4096,2000000\n3,W,8,4096,3000000\n",
        "1538323200,16,8,0,1063\n1538323201,16,1,1,7\n",
        "1000 REST.GET.OBJECT a1 90 0 9\n4000 REST.DELETE.OBJECT a1\n",
        "timestamp,cacheKey,OpType,objectSize,responseSize,TTL\n5000,a,1,-1,7,60\n",
        "5,b,9,70,128,u,n,getChunkData,2,h,3\n",
        "time,host,url,op,count\n01/02/2024 1:00:00.5 PM,h,/a,r,2\n13/02/2024,h,/a,w,1\n",
        "time,key\n45294.416667,a\n45295.416678,a\n45296.416690,a\n",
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

    size = 0;
    require(lzma_easy_buffer_encode(0, LZMA_CHECK_CRC32, NULL, records, sizeof records,
                                    (uint8_t *)compressed, &size, sizeof compressed) == LZMA_OK);
    add(compressed, size);

    char keys[] = "a\nb\n";
    unsigned packed_size = sizeof compressed;
    require(BZ2_bzBuffToBuffCompress(compressed, &packed_size, keys, 4, 1, 0, 0) == BZ_OK);
    add(compressed, packed_size);
}
