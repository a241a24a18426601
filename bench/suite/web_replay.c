/* Asks a proxy for each request of a trace, one after the other, and checks each body.
 *
 *   web_replay PORT TRACE
 */
#include <unistd.h>

#include "bench/suite/support/probe.h"
#include "bench/suite/support/web.h"
#include "tests/support/server.h"
#include "tools/lib/trace/trace.h"

int main(int argc, char **argv)
{
    struct trace *trace = NULL;
    struct trace_event event;
    uint64_t requests = 0;
    int rc = 0;

    require(argc == 3 && trace_open(argv[2], &trace) == 0);

    int fd = loopback_connect((uint16_t)strtoul(argv[1], NULL, 10));
    for (; (rc = trace_read(trace, &event, 1)) == 1; requests++) {
        enum web_progress progress = WEB_MORE;
        struct web_fetch fetch;

        require(web_ask(fd, &fetch, event.key_id, event.value_bytes, 0, event.value_bytes));
        while (progress == WEB_MORE)
            progress = web_receive(fd, &fetch, SIZE_MAX);
        require(progress == WEB_WHOLE && !fetch.is_wrong);
    }

    require(rc == 0);
    figure("requests", (double)requests);
    close(fd);
    trace_close(trace);
    return 0;
}
