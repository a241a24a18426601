/* A count that one thread adds to, and any thread may read with a relaxed load. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

/* With one writer, a load and a store do, and cost less than an atomic addition. */
static inline void single_writer_add(_Atomic uint64_t *count, uint64_t amount)
{
    atomic_store_explicit(count, atomic_load_explicit(count, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}
