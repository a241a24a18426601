/* HTTP's dates, as seconds since 1970. */
#pragma once

#include "edge/net/string_view.h"

/* Takes the three formats of RFC 9110. */
bool date_parse(struct string_view text, int64_t *seconds);

struct date_text {
    char text[40];
};

/* "Sun, 06 Nov 1994 08:49:37 GMT" */
struct date_text date_format(int64_t seconds);
