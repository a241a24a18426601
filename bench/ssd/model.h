/* A model of write amplification inside an SSD: a page-mapped flash translation layer with 4 KiB
 * pages, an open erase block for each placement stream, and greedy garbage collection (the block
 * with the fewest valid pages goes first, and they move to the stream that needed the room). The
 * drive starts erased, so take the difference of two readings to see the steady state. It needs 2
 * MiB of memory for each GiB modelled. Every call but new and free is safe from any thread. */
#pragma once

#include <stdint.h>

enum { SSD_PAGE_BYTES = 4096, SSD_MAX_STREAMS = 16 };

struct ssd_shape {
    uint64_t capacity_bytes;  /* what the host sees, up to 4 TiB */
    double over_provisioning; /* spare flash as a share of the capacity: 0.07 for 7% */

    /* If 0, it is the power of two from 64 KiB to 16 MiB that gives about 1,024 blocks. */
    uint64_t erase_block_bytes;

    unsigned streams; /* placement handles; 0 is taken for 1 */
};

/* Amplification inside the drive is nand_bytes / host_bytes. */
struct ssd_counts {
    uint64_t host_bytes;
    uint64_t nand_bytes; /* whole pages: the host's, and those that collection moved */
    uint64_t erased_blocks;
    uint64_t discarded_bytes;
};

struct ssd_model;

/* -EINVAL: a shape that is too large, or leaves fewer spare erase blocks than its streams plus two.
 */
int ssd_model_new(struct ssd_shape shape, struct ssd_model **model);

/* NULL is allowed. */
void ssd_model_free(struct ssd_model *model);

/* Programs each page that the range touches. What lies past the capacity is ignored.
 * `stream` is less than the shape's streams. */
void ssd_model_write(struct ssd_model *model, uint64_t offset, uint64_t size, unsigned stream);

/* Invalidates each page that the range covers entirely. */
void ssd_model_discard(struct ssd_model *model, uint64_t offset, uint64_t size);

struct ssd_counts ssd_model_counts(struct ssd_model *model);

/* The shape, with the erase block that was chosen. */
struct ssd_shape ssd_model_shape(const struct ssd_model *model);
