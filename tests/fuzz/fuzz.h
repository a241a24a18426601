/* What each tests/fuzz/NAME_fuzz.c defines. driver.c makes of it a quick, seeded test; with
 * WEIR_LIBFUZZER it is also linked with libFuzzer, as NAME_libfuzzer. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Examines one input, aborts if that shows a fault, and returns 0. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Calls `add`, which copies, with each of a few well-formed inputs. */
void fuzz_seeds(void (*add)(const void *data, size_t size));

/* A target whose every input opens a cache defines this, to be given only one round in so many. */
extern const unsigned fuzz_round_cost;
