/* Gathers and checks the head of an origin's response, line by line. */
#pragma once

#include "edge/http/protocol/request.h"

/* A field of a response may be repeated more often than one of a request: think of Set-Cookie. */
enum { MAX_RESPONSE_FIELDS = 256 };

/* It starts as {0}; its `fields` are to be freed. */
struct head_reader {
    struct buffer fields;
    size_t bytes;
    unsigned field_count;
    unsigned status;
    bool is_http_10;
    bool is_whole;

    /* Once it is whole. */
    uint64_t length; /* or UNKNOWN_LENGTH */
    bool is_chunked;
};

/* Returns NULL, or what is wrong with the response. Interim responses are skipped. */
const char *head_reader_take(struct head_reader *reader, struct string_view line);
