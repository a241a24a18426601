/* The pieces of HTML that the status page is made of. */
#pragma once

#include "edge/net/buffer.h"
#include "edge/net/string_view.h"

void html_text(struct buffer *page, struct string_view text);

/* A row of a table of two columns. `label` is HTML. */
void html_count_row(struct buffer *page, const char *label, uint64_t count);
