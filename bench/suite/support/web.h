/* The web that the edge's benchmarks run on, all on loopback. The URL /KEY/SIZE has a body of SIZE
 * bytes that follows from KEY, so any part of any response can be checked. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

void web_fill(uint64_t key, uint64_t offset, uint8_t *to, size_t size);

/* Returns false if the peer is gone. */
bool web_send(int fd, const void *data, size_t size);

/* One request, and how far its response has come. */
struct web_fetch {
    uint64_t key;
    uint64_t offset; /* of the next byte of the body */
    uint64_t end;
    unsigned status; /* 0 until the head is whole */
    bool is_wrong;
    size_t head_size;
    char head[1024];
};

/* Asks for the bytes from `offset` to `end`, with a Range unless that is all. */
bool web_ask(int fd, struct web_fetch *fetch, uint64_t key, uint64_t size, uint64_t offset,
             uint64_t end);

enum web_progress { WEB_MORE, WEB_WHOLE, WEB_REFUSED, WEB_CLOSED };

/* Receives up to `most` bytes once, and checks them. WEB_REFUSED: the status is no success. */
enum web_progress web_receive(int fd, struct web_fetch *fetch, size_t most);
