/* XXH3 under a cache's own random secret, so that nobody can choose keys that collide or bytes that
 * pass a checksum. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct secret {
    uint8_t bytes[192];
};

uint64_t hash_bytes(const struct secret *secret, const void *data, size_t size);

/* A hash without a secret, for data that is checked before the secret is known. */
uint64_t hash_public(const void *data, size_t size);

/* Fills `data` from the kernel's generator. */
int random_bytes(void *data, size_t size);

/* SplitMix64's finaliser: a bijection in which each input bit affects each output bit. */
static inline uint64_t hash_mix(uint64_t value)
{
    value = (value ^ (value >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ (value >> 27)) * UINT64_C(0x94d049bb133111eb);
    return value ^ (value >> 31);
}

/* Maps the high bits of `hash` evenly onto [0, count). */
static inline uint64_t hash_reduce(uint64_t hash, uint64_t count)
{
    return (uint64_t)(__extension__((unsigned __int128)hash * count) >> 64);
}
