/* Reed-Solomon coding of one stripe: K data chunks, then P parity chunks, of equal size.
 *
 * The bytes at one offset of the chunks form a code word of their own, so any range can be decoded
 * alone. The matrix is ISA-L's Cauchy matrix, of which every K rows are invertible. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { MAX_PARITY = 4, MAX_CHUNKS = 64 };

struct ec_params {
    uint8_t data;   /* K */
    uint8_t parity; /* P */
};

static inline unsigned ec_width(struct ec_params ec)
{
    return (unsigned)ec.data + ec.parity;
}

/* Fills the parity chunks from the data chunks. */
void erasure_encode(struct ec_params ec, uint8_t **chunks, uint32_t size);

/* Computes chunk `wanted`, data or parity, from the first K of the chunks in the mask `present`.
 * Returns false if there are fewer. */
bool erasure_rebuild(struct ec_params ec, uint8_t *const *chunks, uint64_t present, unsigned wanted,
                     uint8_t *result, uint32_t size);
