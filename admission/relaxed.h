/* Short forms of relaxed atomic operations. Admission works from statistics, so a thread that sees
 * a value late, or beside an older one, only makes a slightly worse decision. */
#pragma once

#include <stdatomic.h>

#define RELAXED_LOAD(field) atomic_load_explicit(&(field), memory_order_relaxed)
#define RELAXED_STORE(field, value) atomic_store_explicit(&(field), value, memory_order_relaxed)
#define RELAXED_ADD(field, value) atomic_fetch_add_explicit(&(field), value, memory_order_relaxed)
#define RELAXED_TAKE(field) atomic_exchange_explicit(&(field), 0, memory_order_relaxed)
