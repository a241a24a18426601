/* The state machine of one get: of a whole value, a range, or a reader. It looks the key up and
 * then reads any fragments. Blocking calls and queues both drive it. */
#pragma once

#include "engine/read/value_reader.h"

enum get_goal {
    GET_VALUE,  /* the whole value, in a buffer of the caller's own */
    GET_PINNED, /* the whole value, perhaps in the cache's memory */
    GET_READER, /* opens `value_reader` */
    GET_RANGE,  /* copies a range into `buffer` */
    GET_REREAD, /* copies a range from an open `value_reader`; it is not counted as a get */
};

struct get_op {
    /* The request. */
    enum get_goal goal;
    struct value_reader *value_reader;
    void *buffer;
    size_t size;
    uint64_t offset;

    /* The outcome: 0 or the bytes copied, -ENOENT or -ENOMEM. */
    ssize_t result;
    struct shared_buffer *value;

    uint64_t value_size; /* of all of it */
    bool is_finished;
    bool is_looking_up;
    struct io_queue *queue;
    void (*done)(struct get_op *get);
    struct range *range;
    struct value_reader own_reader;
    struct lookup lookup;
};

/* Each does what needs no device, and returns true if that finishes the get. If not, get_start or
 * get_cancel must follow. */
bool get_begin(struct get_op *get); /* once its lookup is prepared */
bool get_begin_reread(struct get_op *get);

/* Calls `done`, if it is set, from this call or from a poll of `queue`. */
void get_start(struct get_op *get, struct io_queue *queue, void (*done)(struct get_op *get));

void get_cancel(struct get_op *get);
