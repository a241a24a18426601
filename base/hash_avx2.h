/* XXH3 compiled for AVX2. Call it only on an x86-64 processor that has AVX2. */
#pragma once

#include <stddef.h>
#include <stdint.h>

uint64_t hash_bytes_avx2(const void *data, size_t size, const void *secret, size_t secret_size);
