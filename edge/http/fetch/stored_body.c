#include "edge/http/fetch/stored_body.h"

#include <stdlib.h>

struct stored_body *stored_body_new(weir_reader *reader)
{
    struct stored_body *body = malloc(sizeof *body);

    if (body)
        *body = (struct stored_body){1, reader};
    else
        weir_reader_close(reader);
    return body;
}

struct stored_body *stored_body_hold(struct stored_body *body)
{
    if (body)
        atomic_fetch_add_explicit(&body->holders, 1, memory_order_relaxed);
    return body;
}

void stored_body_release(struct stored_body *body)
{
    if (body && atomic_fetch_sub_explicit(&body->holders, 1, memory_order_acq_rel) == 1) {
        weir_reader_close(body->reader);
        free(body);
    }
}
