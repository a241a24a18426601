#include "base/erasure.h"

#include <isa-l/erasure_code.h>

#include "base/bytes.h"

/* ISA-L expands each coefficient into a table of this size. */
enum { TABLE_BYTES = 32 };

void erasure_encode(struct ec_params ec, uint8_t **chunks, uint32_t size)
{
    uint8_t matrix[MAX_CHUNKS * MAX_CHUNKS];
    uint8_t tables[MAX_CHUNKS * MAX_PARITY * TABLE_BYTES];

    gf_gen_cauchy1_matrix(matrix, (int)ec_width(ec), ec.data);
    ec_init_tables(ec.data, ec.parity, matrix + (size_t)ec.data * ec.data, tables);
    ec_encode_data((int)size, ec.data, ec.parity, tables, chunks, chunks + ec.data);
}

bool erasure_rebuild(struct ec_params ec, uint8_t *const *chunks, uint64_t present, unsigned wanted,
                     uint8_t *result, uint32_t size)
{
    size_t k = ec.data;
    uint8_t matrix[MAX_CHUNKS * MAX_CHUNKS];
    uint8_t known_rows[MAX_CHUNKS * MAX_CHUNKS];
    uint8_t inverse[MAX_CHUNKS * MAX_CHUNKS];
    uint8_t coefficients[MAX_CHUNKS] = {0};
    uint8_t tables[MAX_CHUNKS * TABLE_BYTES];
    uint8_t *sources[MAX_CHUNKS];

    if (count_bits(present) < k)
        return false;

    gf_gen_cauchy1_matrix(matrix, (int)ec_width(ec), ec.data);
    for (size_t row = 0; row < k; row++, present &= present - 1) {
        sources[row] = chunks[lowest_bit(present)];
        memcpy(known_rows + row * k, matrix + lowest_bit(present) * k, k);
    }
    if (gf_invert_matrix(known_rows, inverse, ec.data) != 0)
        return false;

    /* The inverse maps the sources to the data, and the wanted row maps the data to the result. */
    for (size_t source = 0; source < k; source++) {
        for (size_t i = 0; i < k; i++)
            coefficients[source] ^= gf_mul(matrix[wanted * k + i], inverse[i * k + source]);
    }
    ec_init_tables(ec.data, 1, coefficients, tables);
    ec_encode_data((int)size, ec.data, 1, tables, sources, &result);
    return true;
}
