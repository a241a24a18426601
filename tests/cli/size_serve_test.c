/* Runs the real server with the flags that weir size recommends. */
#include <unistd.h>

#include "tests/support/folder.h"
#include "tests/support/mock_origin.h"
#include "tests/support/random.h"
#include "tests/support/run.h"
#include "tests/support/server.h"
#include "tests/support/test.h"

enum { REQUESTS = 8000, KEYS = 4000, SMALL_BYTES = 300, LARGE_BYTES = 20000, FIELD_BYTES = 2000 };

static unsigned next_key(struct random *random)
{
    double even = (double)random_below(random, 1 << 30) * 0x1p-30;

    return (unsigned)(KEYS * even * even * even * even);
}

static unsigned size_of(unsigned key)
{
    return key % 3 ? SMALL_BYTES : LARGE_BYTES;
}

static const char *write_trace(struct folder *folder)
{
    const char *path = folder_path(folder, "trace.csv");
    FILE *out = fopen(path, "w");
    struct random random = {1};

    assert_non_null(out);
    fputs("key,size\n", out);
    for (unsigned i = 0; i < REQUESTS; i++) {
        unsigned key = next_key(&random);

        fprintf(out, "%u,%u\n", key, size_of(key));
    }
    assert_int_equal(fclose(out), 0);
    return path;
}

static void send_requests(uint16_t port)
{
    static struct wire wire;
    static struct message response;
    static char body[LARGE_BYTES];
    struct random random = {1};

    wire = (struct wire){.fd = loopback_connect(port)};
    for (unsigned i = 0; i < REQUESTS; i++) {
        unsigned key = next_key(&random);

        assert_true(wire_print(&wire, "GET /%s?%u HTTP/1.1\r\nHost: a\r\n\r\n",
                               size_of(key) == SMALL_BYTES ? "small" : "large", key));
        assert_true(wire_read_head(&wire, &response));
        assert_int_equal(message_number(&response, "Content-Length"), size_of(key));
        assert_true(wire_read(&wire, body, size_of(key)));
    }
    close(wire.fd);
}

/* The mixed sizes make the result depend on minimize, and the long field on the overhead. */
static void the_recommendation_holds_in_the_real_server(void **state)
{
    struct run advice =
        run_weir("size", write_trace(*state), "--target-hit-ratio=0.6", "--overhead=2200");
    struct mock_origin *origin = mock_origin_new(NULL);
    char fields[FIELD_BYTES + 100];

    snprintf(fields, sizeof fields, "Cache-Control: max-age=86400\r\nPadding: %0*d\r\n",
             FIELD_BYTES, 0);
    mock_origin_add(origin, "/small", (struct script){.fields = fields, .size = SMALL_BYTES});
    mock_origin_add(origin, "/large", (struct script){.fields = fields, .size = LARGE_BYTES});

    assert_contains(advice.out, " --admission=auto --minimize=misses\n");
    const char *flags = strstr(advice.out, "--memory=");
    struct server *server =
        server_start("--listen 127.0.0.1:0 --origin http://127.0.0.1:%u --devices %s %.*s",
                     origin->port, folder_path(*state, "cache"), (int)strcspn(flags, "\n"), flags);

    send_requests(server->http);
    assert_near(1 - (double)origin->requests / REQUESTS, 0.6, 0.03);
    server_free(server);
    mock_origin_free(origin);
    run_free(&advice);
}

int main(void)
{
    const struct CMUnitTest tests[] = {folder_test(the_recommendation_holds_in_the_real_server)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
