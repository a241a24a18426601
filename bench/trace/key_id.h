/* The 64-bit number that stands for a key. It is never 0, and its bits are evenly spread. A key
 * that is a decimal number has the same id as that number has in a binary trace. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* SplitMix64's finalizer, which maps no two numbers to one. */
static inline uint64_t key_id_of_number(uint64_t number)
{
    number += UINT64_C(0x9e3779b97f4a7c15);
    number = (number ^ number >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    number = (number ^ number >> 27) * UINT64_C(0x94d049bb133111eb);
    number ^= number >> 31;
    return number + !number;
}

uint64_t key_id_of_text(const char *key, size_t key_size);
