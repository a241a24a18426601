/* For what a test or benchmark needs of its surroundings, as opposed to what it examines. */
#pragma once

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Ends the program, with the place and errno, unless `condition` holds. Safe from any thread. */
#define require(condition) ((condition) ? (void)0 : require_failed(#condition, __FILE__, __LINE__))

static inline _Noreturn void require_failed(const char *condition, const char *file, int line)
{
    fprintf(stderr, "%s:%d: %s does not hold (errno: %s)\n", file, line, condition,
            strerror(errno));
    abort();
}
