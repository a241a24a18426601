/* The services that all modules of one cache share: its clock, counters, grace periods, hash secret
 * and logger. */
#pragma once

#include "base/clock.h"
#include "base/counters.h"
#include "base/grace.h"
#include "base/hash.h"
#include "base/logger.h"

struct env {
    struct counters counters;
    struct grace grace;
    struct clock clock;
    struct secret secret;
    struct logger logger;
};
