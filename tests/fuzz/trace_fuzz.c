#include <zstd.h>

#include "base/error.h"
#include "bench/trace/trace.h"
#include "engine/weir.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/require.h"

/* A few bytes of zstd can stand for gigabytes. */
enum { MOST_REQUESTS = 10000 };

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

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct text_reader *text = NULL;
    struct trace *trace = NULL;

    error_set("no message");
    int rc = text_open_memory("input", data, size, &text);
    if (rc == 0)
        rc = trace_open_text(text, NULL, &trace);
    if (rc == 0)
        rc = read_requests(trace);

    require(rc >= 0 || (rc == -EINVAL && strncmp(error_message(), "input:", 6) == 0));
    trace_close(trace);
    return 0;
}

void fuzz_seeds(void (*add)(const void *data, size_t size))
{
    static const char *const texts[] = {
        "time,key,size,op,ttl\n1,a,100,set,60\n2.5,a,4k,get,\n3,a,,delete,0\n1,b,7.0,GET\n",
        "\xef\xbb\xbfTitle\r\n\r\nKey;Size;x\r\n\"a;\"\"b\";10;\"p\r\nq\"\r\n;;\r\n c ;1;\r\n",
        "key\ttime\r1\t5\r2\t6",
    };
    static const char utf16[] = "\xff\xfe"
                                "k\0e\0y\0\n\0\x3d\xd8\x00\xde\n\0z\0";
    char compressed[256];

    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        add(texts[i], strlen(texts[i]));
    add(utf16, sizeof utf16 - 1);

    size_t size = ZSTD_compress(compressed, sizeof compressed, texts[0], strlen(texts[0]), 1);
    require(!ZSTD_isError(size));
    add(compressed, size);
}
