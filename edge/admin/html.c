#include "edge/admin/html.h"

#include <inttypes.h>

void html_text(struct buffer *page, struct string_view text)
{
    for (size_t at = 0; at < text.size; at++) {
        if (strchr("<>&\"'", text.at[at]))
            buffer_printf(page, "&#%d;", text.at[at]);
        else
            buffer_append(page, &text.at[at], 1);
    }
}

void html_count_row(struct buffer *page, const char *label, uint64_t count)
{
    buffer_printf(page, "<tr><td>%s<td>%" PRIu64 "\n", label, count);
}
