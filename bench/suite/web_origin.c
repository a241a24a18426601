/* An origin for support/web.h, whose responses are good for a year. It runs until it is killed.
 * /count tells how many other requests it has had.
 *
 *   web_origin PORT
 */
#include <inttypes.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/bytes.h"
#include "bench/suite/support/web.h"
#include "tests/support/require.h"

static _Atomic uint64_t requests;

static bool receive_head(int fd, char *head, size_t capacity)
{
    size_t size = 0;

    for (*head = '\0'; !strstr(head, "\r\n\r\n"); head[size] = '\0') {
        ssize_t received = recv(fd, head + size, capacity - 1 - size, 0);
        if (received <= 0)
            return false;
        size += (size_t)received;
    }
    return true;
}

static bool send_count(int fd)
{
    char text[128];

    (void)snprintf(text, sizeof text, "HTTP/1.1 200 OK\r\nContent-Length: 20\r\n\r\n%-20" PRIu64,
                   requests);
    return web_send(fd, text, strlen(text));
}

static bool send_object(int fd, const char *head)
{
    char *rest = NULL;
    uint64_t key = strtoull(head + strlen("GET /"), &rest, 10);
    uint64_t size = strtoull(rest + 1, NULL, 10);
    const char *range = strcasestr(head, "\r\nRange: bytes=");
    uint64_t offset = range ? strtoull(strchr(range, '=') + 1, &rest, 10) : 0;
    uint64_t end = range ? strtoull(rest + 1, NULL, 10) + 1 : size;
    uint8_t data[32 * KIB];
    char part[96] = "";

    end = MIN(end, size);
    if (range)
        (void)snprintf(part, sizeof part,
                       "Content-Range: bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64 "\r\n", offset,
                       end - 1, size);
    size_t used = (size_t)snprintf(
        (char *)data, sizeof data,
        "HTTP/1.1 %s\r\nCache-Control: max-age=31536000\r\nETag: \"%" PRIx64 "\"\r\n"
        "Accept-Ranges: bytes\r\nContent-Type: application/octet-stream\r\n"
        "%sContent-Length: %" PRIu64 "\r\n\r\n",
        range ? "206 Partial Content" : "200 OK", key, part, end - offset);

    requests++;
    for (; used || offset < end; used = 0) {
        size_t taken = MIN(end - offset, sizeof data - used);

        web_fill(key, offset, data + used, taken);
        offset += taken;
        if (!web_send(fd, data, used + taken))
            return false;
    }
    return true;
}

static void *serve(void *argument)
{
    int fd = (int)(intptr_t)argument;
    char head[4096];

    while (receive_head(fd, head, sizeof head) &&
           (strncmp(head, "GET /count ", 11) == 0 ? send_count(fd) : send_object(fd, head)))
        continue;
    close(fd);
    return NULL;
}

int main(int argc, char **argv)
{
    require(argc == 2);

    struct sockaddr_in address = {
        AF_INET, htons((uint16_t)strtoul(argv[1], NULL, 10)), {htonl(INADDR_LOOPBACK)}, {0}};
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    pthread_attr_t attributes;

    require(listener >= 0 &&
            setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0);
    require(bind(listener, (struct sockaddr *)&address, sizeof address) == 0);
    require(listen(listener, 8192) == 0);

    require(pthread_attr_init(&attributes) == 0 &&
            pthread_attr_setstacksize(&attributes, 256 * KIB) == 0 &&
            pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED) == 0);
    for (pthread_t thread;;) {
        int fd = accept(listener, NULL, NULL);

        require(fd >= 0 && pthread_create(&thread, &attributes, serve, (void *)(intptr_t)fd) == 0);
    }
}
