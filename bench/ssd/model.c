#include "bench/ssd/model.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>

#include "base/error.h"
#include "base/units.h"
#include <sys/queue.h>

enum { RESERVE_BLOCKS = 2 /* spare, besides one for each stream */, WANTED_BLOCKS = 1024 };

#define LARGEST_CAPACITY (UINT64_C(4) << 40)
#define SMALLEST_CHOSEN_BLOCK (UINT64_C(64) << 10)
#define LARGEST_CHOSEN_BLOCK (UINT64_C(16) << 20)

/* Pages and blocks are numbered from 1, so that zeroed memory means "none". */
struct block {
    uint32_t valid_pages;
    bool is_open;

    /* A full block is listed with the others that have as many valid pages. */
    LIST_ENTRY(block) entry;
};

LIST_HEAD(block_list, block);

struct write_point {
    uint32_t block; /* 0 until the stream is first written */
    uint32_t pages; /* written so far in the block */
};

struct ssd_model {
    struct ssd_shape shape;
    uint32_t pages_per_block;
    uint32_t block_count;

    pthread_mutex_t lock; /* guards all below */
    struct ssd_counts counts;
    uint32_t *physical_of; /* by logical page */
    uint32_t *logical_of;  /* by physical page; 0 where it is not valid */
    struct block *blocks;
    struct block_list *full_blocks; /* by their number of valid pages */
    uint32_t blocks_used;           /* those after them have never been written */
    struct write_point points[SSD_MAX_STREAMS];
};

static void list_block(struct ssd_model *model, uint32_t number)
{
    struct block *block = &model->blocks[number];

    LIST_INSERT_HEAD(&model->full_blocks[block->valid_pages], block, entry);
}

static uint32_t first_page(const struct ssd_model *model, uint32_t block)
{
    return (block - 1) * model->pages_per_block + 1;
}

static void program(struct ssd_model *model, struct write_point *point, uint32_t logical)
{
    uint32_t physical = first_page(model, point->block) + point->pages++;

    model->physical_of[logical] = physical;
    model->logical_of[physical] = logical;
    model->blocks[point->block].valid_pages++;
    model->counts.nand_bytes += SSD_PAGE_BYTES;
}

static void invalidate(struct ssd_model *model, uint32_t logical)
{
    uint32_t physical = model->physical_of[logical];
    if (!physical)
        return;

    uint32_t block = (physical - 1) / model->pages_per_block + 1;
    model->physical_of[logical] = 0;
    model->logical_of[physical] = 0;

    if (!model->blocks[block].is_open)
        LIST_REMOVE(&model->blocks[block], entry);
    model->blocks[block].valid_pages--;
    if (!model->blocks[block].is_open)
        list_block(model, block);
}

/* Erases the emptiest block and opens it, with its valid pages written again at its start.
 * There is spare flash, so that block is never wholly valid. */
static void collect(struct ssd_model *model, struct write_point *point)
{
    uint32_t fewest = 0;

    while (LIST_EMPTY(&model->full_blocks[fewest]))
        fewest++;

    uint32_t victim = (uint32_t)(LIST_FIRST(&model->full_blocks[fewest]) - model->blocks);
    LIST_REMOVE(&model->blocks[victim], entry);
    model->blocks[victim].valid_pages = 0;
    point->block = victim;
    model->counts.erased_blocks++;

    uint32_t *owners = &model->logical_of[first_page(model, victim)];
    for (uint32_t page = 0; page < model->pages_per_block; page++) {
        uint32_t logical = owners[page];

        owners[page] = 0;
        if (logical)
            program(model, point, logical);
    }
}

static void open_next_block(struct ssd_model *model, struct write_point *point)
{
    if (point->block) {
        model->blocks[point->block].is_open = false;
        list_block(model, point->block);
    }
    point->pages = 0;

    if (model->blocks_used < model->block_count)
        point->block = ++model->blocks_used;
    else
        collect(model, point);
    model->blocks[point->block].is_open = true;
}

/* How much of a range lies within the capacity. */
static uint64_t clip(const struct ssd_model *model, uint64_t offset, uint64_t size)
{
    uint64_t capacity = model->shape.capacity_bytes;
    uint64_t room = offset < capacity ? capacity - offset : 0;

    return size < room ? size : room;
}

static uint64_t divide_up(uint64_t amount, uint64_t unit)
{
    return amount / unit + (amount % unit != 0);
}

void ssd_model_write(struct ssd_model *model, uint64_t offset, uint64_t size, unsigned stream)
{
    struct write_point *point = &model->points[stream];

    size = clip(model, offset, size);
    if (!size)
        return;

    uint32_t last = (uint32_t)divide_up(offset + size, SSD_PAGE_BYTES);
    pthread_mutex_lock(&model->lock);
    model->counts.host_bytes += size;
    for (uint32_t page = (uint32_t)(offset / SSD_PAGE_BYTES) + 1; page <= last; page++) {
        invalidate(model, page);
        if (!point->block || point->pages == model->pages_per_block)
            open_next_block(model, point);
        program(model, point, page);
    }
    pthread_mutex_unlock(&model->lock);
}

void ssd_model_discard(struct ssd_model *model, uint64_t offset, uint64_t size)
{
    size = clip(model, offset, size);
    if (!size)
        return;

    uint32_t last = (uint32_t)((offset + size) / SSD_PAGE_BYTES);
    pthread_mutex_lock(&model->lock);
    model->counts.discarded_bytes += size;
    for (uint32_t page = (uint32_t)divide_up(offset, SSD_PAGE_BYTES) + 1; page <= last; page++)
        invalidate(model, page);
    pthread_mutex_unlock(&model->lock);
}

struct ssd_counts ssd_model_counts(struct ssd_model *model)
{
    pthread_mutex_lock(&model->lock);
    struct ssd_counts counts = model->counts;
    pthread_mutex_unlock(&model->lock);
    return counts;
}

struct ssd_shape ssd_model_shape(const struct ssd_model *model)
{
    return model->shape;
}

static uint64_t choose_block_bytes(uint64_t capacity_bytes)
{
    uint64_t bytes = SMALLEST_CHOSEN_BLOCK;

    while (bytes < LARGEST_CHOSEN_BLOCK && 2 * bytes * WANTED_BLOCKS <= capacity_bytes)
        bytes *= 2;
    return bytes;
}

static uint64_t spare_blocks(struct ssd_shape shape)
{
    return (uint64_t)((double)shape.capacity_bytes * shape.over_provisioning) /
           shape.erase_block_bytes;
}

static int check_shape(struct ssd_shape shape)
{
    if (!shape.capacity_bytes || shape.capacity_bytes > LARGEST_CAPACITY)
        return fail(-EINVAL, "the SSD model takes a capacity of up to 4 TiB, not %s",
                    format_size(shape.capacity_bytes).text);
    if (!(shape.over_provisioning > 0 && shape.over_provisioning <= 1))
        return fail(-EINVAL,
                    "the SSD model's over-provisioning must be above 0, and at most 100%%");
    if (shape.erase_block_bytes % SSD_PAGE_BYTES)
        return fail(-EINVAL, "the SSD model's erase block must be a multiple of 4 KiB");
    if (shape.streams > SSD_MAX_STREAMS)
        return fail(-EINVAL, "the SSD model takes up to %d streams", SSD_MAX_STREAMS);
    if (spare_blocks(shape) < shape.streams + RESERVE_BLOCKS)
        return fail(-EINVAL,
                    "the SSD model needs %u spare erase blocks of %s, which %g%% of %s does not "
                    "hold (raise either)",
                    shape.streams + RESERVE_BLOCKS, format_size(shape.erase_block_bytes).text,
                    100 * shape.over_provisioning, format_size(shape.capacity_bytes).text);
    return 0;
}

int ssd_model_new(struct ssd_shape shape, struct ssd_model **model)
{
    if (!shape.streams)
        shape.streams = 1;
    if (!shape.erase_block_bytes)
        shape.erase_block_bytes = choose_block_bytes(shape.capacity_bytes);

    int rc = check_shape(shape);
    if (rc < 0)
        return rc;

    struct ssd_model *made = malloc(sizeof *made);
    if (!made)
        return fail_no_memory();

    size_t pages = shape.erase_block_bytes / SSD_PAGE_BYTES;
    size_t blocks = divide_up(shape.capacity_bytes, shape.erase_block_bytes) + spare_blocks(shape);
    *made = (struct ssd_model){
        .shape = shape,
        .pages_per_block = (uint32_t)pages,
        .block_count = (uint32_t)blocks,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .physical_of =
            calloc(divide_up(shape.capacity_bytes, SSD_PAGE_BYTES) + 1, sizeof(uint32_t)),
        .logical_of = calloc(blocks * pages + 1, sizeof(uint32_t)),
        .blocks = calloc(blocks + 1, sizeof(struct block)),
        .full_blocks = calloc(pages + 1, sizeof(struct block_list)),
    };
    if (!made->physical_of || !made->logical_of || !made->blocks || !made->full_blocks) {
        ssd_model_free(made);
        return fail_no_memory();
    }
    *model = made;
    return 0;
}

void ssd_model_free(struct ssd_model *model)
{
    if (!model)
        return;
    pthread_mutex_destroy(&model->lock);
    free(model->physical_of);
    free(model->logical_of);
    free(model->blocks);
    free(model->full_blocks);
    free(model);
}
