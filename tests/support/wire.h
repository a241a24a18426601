/* One end of an HTTP/1 connection, with blocking calls, for a test's clients and origins. It shares
 * no code with the server's parsers, so that a fault cannot cancel itself out. */
#pragma once

#include <openssl/ssl.h>
#include <stdbool.h>
#include <stdint.h>

enum { WIRE_BYTES = 64 * 1024, WIRE_HEAD_BYTES = 40 * 1024, WIRE_TEXT_BYTES = 64 * 1024 };

#define TO_THE_END UINT64_MAX

/* A generated body is endless, and differs by version. This gives WIRE_BYTES of it. */
const char *generated_at(unsigned version, uint64_t offset);

struct message {
    char head[WIRE_HEAD_BYTES];
    char text[WIRE_TEXT_BYTES]; /* the body's start, unless it is generated */
    unsigned status;            /* 0 for a request, or if no head came */
    uint64_t size;              /* of the body so far */
    bool is_whole;

    /* A message with the field "Version: N" has a generated body, which is checked as it comes. */
    unsigned version;
    uint64_t offset; /* from Content-Range */
    bool is_wrong;

    enum { BY_LENGTH, BY_CHUNKS, BY_CLOSE } framing;
    uint64_t left;
};

struct wire {
    int fd;
    SSL *tls;  /* or NULL */
    int error; /* of the read that failed; 0 for an orderly close */
    size_t start;
    size_t end;
    char buffer[WIRE_BYTES];
};

/* Each of these returns false once the connection has ended. */
bool wire_send(struct wire *wire, const void *data, size_t size);
bool wire_print(struct wire *wire, const char *format, ...) __attribute__((format(printf, 2, 3)));
bool wire_send_piece(struct wire *wire, const void *data, size_t size, bool is_chunked);
bool wire_read(struct wire *wire, void *data, size_t size);
bool wire_read_head(struct wire *wire, struct message *message);

/* Reads on until the body has at least `size` bytes, or has ended. */
bool wire_read_body(struct wire *wire, struct message *message, uint64_t size);

/* The start of a field's value within the head, or NULL. */
const char *message_field(const struct message *message, const char *name);

/* 0 if the field is absent. */
uint64_t message_number(const struct message *message, const char *name);
