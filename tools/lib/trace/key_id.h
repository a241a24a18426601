/* The 64-bit number that stands for a key. It is never 0, and its bits are evenly spread. A key
 * that is a decimal number has the same id as that number has in a binary trace. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/hash.h"

/* One step of SplitMix64, which maps no two numbers to one. */
static inline uint64_t key_id_of_number(uint64_t number)
{
    number = hash_mix(number + UINT64_C(0x9e3779b97f4a7c15));
    return number + !number;
}

uint64_t key_id_of_text(const char *key, size_t key_size);
