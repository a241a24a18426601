/* Dates from 1970 on, as seconds since then. A date without a zone is taken as UTC. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* All of `text` is as "2024-01-31T23:59:00.5+01:00", or has a space for the T. */
bool date_read_iso(const char *text, uint64_t *seconds);

/* `text` begins as "31/Jan/2024:23:59:00 +0100". Returns what follows, or NULL. */
const char *date_read_log(const char *text, uint64_t *seconds);
