#include "bench/suite/support/web.h"

#include <inttypes.h>
#include <sys/socket.h>

#include "base/bytes.h"
#include "base/hash.h"
#include "tests/support/require.h"

enum { RECEIVED_BYTES = 64 * 1024 };

void web_fill(uint64_t key, uint64_t offset, uint8_t *to, size_t size)
{
    uint64_t seed = hash_mix(key);

    for (size_t done = 0; done < size;) {
        uint64_t word = hash_mix(seed + (offset + done) / 8) >> (offset + done) % 8 * 8;
        size_t taken = MIN(size - done, 8 - (offset + done) % 8);

        if (taken == 8)
            store64(to + done, word);
        else
            memcpy(to + done, &word, taken);
        done += taken;
    }
}

bool web_send(int fd, const void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t sent = send(fd, (const char *)data + done, size - done, MSG_NOSIGNAL);
        if (sent < 0)
            return false;
        done += (size_t)sent;
    }
    return true;
}

bool web_ask(int fd, struct web_fetch *fetch, uint64_t key, uint64_t size, uint64_t offset,
             uint64_t end)
{
    char range[64] = "";
    char text[192];

    if (end - offset < size)
        (void)snprintf(range, sizeof range, "Range: bytes=%" PRIu64 "-%" PRIu64 "\r\n", offset,
                       end - 1);
    (void)snprintf(text, sizeof text,
                   "GET /%" PRIu64 "/%" PRIu64 " HTTP/1.1\r\nHost: localhost\r\n%s\r\n", key, size,
                   range);
    *fetch = (struct web_fetch){.key = key, .offset = offset, .end = end};
    return web_send(fd, text, strlen(text));
}

/* Returns how much of `data` belongs to the head. */
static size_t take_head(struct web_fetch *fetch, const uint8_t *data, size_t size)
{
    size_t before = fetch->head_size;
    size_t taken = MIN(size, sizeof fetch->head - 1 - before);

    require(taken);
    memcpy(fetch->head + before, data, taken);
    fetch->head_size += taken;

    const char *end = strstr(fetch->head, "\r\n\r\n");
    if (!end)
        return taken;

    const char *length = strcasestr(fetch->head, "\r\nContent-Length:");
    fetch->status = (unsigned)strtoul(fetch->head + strlen("HTTP/1.1"), NULL, 10);
    fetch->is_wrong =
        fetch->status / 100 == 2 &&
        (!length || strtoull(strchr(length, ':') + 1, NULL, 10) != fetch->end - fetch->offset);
    return (size_t)(end + 4 - fetch->head) - before;
}

enum web_progress web_receive(int fd, struct web_fetch *fetch, size_t most)
{
    uint8_t data[RECEIVED_BYTES];
    uint8_t expected[RECEIVED_BYTES];

    ssize_t received = recv(fd, data, MIN(most, sizeof data), 0);
    if (received <= 0)
        return WEB_CLOSED;

    size_t skipped = fetch->status ? 0 : take_head(fetch, data, (size_t)received);
    size_t size = (size_t)received - skipped;
    if (fetch->status / 100 != 2)
        return fetch->status ? WEB_REFUSED : WEB_MORE;

    web_fill(fetch->key, fetch->offset, expected, size);
    fetch->offset += size;
    fetch->is_wrong |= fetch->offset > fetch->end || memcmp(data + skipped, expected, size) != 0;
    return fetch->offset >= fetch->end ? WEB_WHOLE : WEB_MORE;
}
