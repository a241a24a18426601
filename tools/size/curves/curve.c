#include "tools/size/curves/curve.h"

#include <math.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/error.h"
#include "base/mmap_alloc.h"

enum { PENDING = 16 };

/* Until curve_finish, a bin counts the gets at its own distances. Afterwards it also counts those
 * at all greater distances, which makes it the misses at that size. */
struct curve {
    struct curve_shape shape;
    struct amount cold;
    struct amount *bins;
    size_t bin_count;

    /* Additions are queued here while their bins are prefetched. */
    struct pending {
        size_t bin;
        struct amount gets;
    } pending[PENDING];
    unsigned next_pending;

    struct amount past_marks[]; /* bin i begins just past mark i */
};

struct curve *curve_new(struct curve_shape shape)
{
    struct curve *curve = calloc(1, sizeof *curve + shape.mark_count * sizeof(struct amount));

    if (curve)
        curve->shape = shape;
    return curve;
}

void curve_free(struct curve *curve)
{
    if (curve)
        mmap_free(curve->bins, curve->bin_count * sizeof *curve->bins);
    free(curve);
}

/* Returns how many low bits of a size are ignored in choosing its bin. */
static unsigned ignored_bits(const struct curve *curve, uint64_t size)
{
    unsigned bits = log2_floor(size) + 1;

    return bits - MIN(bits, curve->shape.precision_bits);
}

/* Returns the bin of the smallest distance that misses at this size. */
static size_t bin_past(const struct curve *curve, uint64_t size)
{
    unsigned lost = ignored_bits(curve, size);

    return ((size_t)lost << (curve->shape.precision_bits - 1)) + (size >> lost);
}

static size_t marks_below(const struct curve *curve, uint64_t distance)
{
    size_t low = 0;

    for (size_t high = curve->shape.mark_count; low < high;) {
        size_t middle = (low + high) / 2;

        if (curve->shape.marks[middle] < distance)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static int grow(struct curve *curve, size_t count)
{
    struct amount *bins = mmap_alloc(count * sizeof *bins);
    if (!bins)
        return fail_no_memory();

    if (curve->bins)
        memcpy(bins, curve->bins, curve->bin_count * sizeof *bins);
    mmap_free(curve->bins, curve->bin_count * sizeof *bins);
    curve->bins = bins;
    curve->bin_count = count;
    return 0;
}

static void add(struct amount *sum, struct amount gets)
{
    sum->objects += gets.objects;
    sum->bytes += gets.bytes;
}

static void add_later(struct curve *curve, size_t bin, struct amount gets)
{
    struct pending *oldest = &curve->pending[curve->next_pending++ % PENDING];

    __builtin_prefetch(&curve->bins[bin], 1);
    add(&curve->bins[oldest->bin], oldest->gets);
    *oldest = (struct pending){bin, gets};
}

int curve_add(struct curve *curve, uint64_t distance, struct amount gets)
{
    if (distance == CURVE_INFINITE_DISTANCE) {
        add(&curve->cold, gets);
        return 0;
    }

    size_t bin = bin_past(curve, distance - 1);
    int rc = bin < curve->bin_count ? 0 : grow(curve, bin + bin / 2 + 256);
    if (rc < 0)
        return rc;
    add_later(curve, bin, gets);

    size_t marks = marks_below(curve, distance);
    if (marks)
        add(&curve->past_marks[marks - 1], gets);
    return 0;
}

static void accumulate(struct amount *bins, size_t count, struct amount cold)
{
    struct amount sum = cold;
    struct amount most = cold;

    while (count--) {
        add(&sum, bins[count]);
        most = (struct amount){fmax(most.objects, sum.objects), fmax(most.bytes, sum.bytes)};
        bins[count] = most;
    }
}

void curve_finish(struct curve *curve)
{
    for (unsigned i = 0; curve->bins && i < PENDING; i++)
        add_later(curve, 0, (struct amount){0});
    if (curve->bins)
        accumulate(curve->bins, curve->bin_count, curve->cold);
    accumulate(curve->past_marks, curve->shape.mark_count, curve->cold);
}

static struct amount from_bin(const struct curve *curve, size_t bin)
{
    return bin < curve->bin_count ? curve->bins[bin] : curve->cold;
}

struct amount curve_misses(const struct curve *curve, uint64_t size)
{
    size_t mark = marks_below(curve, size);
    if (mark < curve->shape.mark_count && curve->shape.marks[mark] == size)
        return curve->past_marks[mark];

    uint64_t width = bit(ignored_bits(curve, size));
    double share = (double)(size % width) / (double)width;
    struct amount low = from_bin(curve, bin_past(curve, size));
    struct amount high = from_bin(curve, bin_past(curve, size) + 1);

    return (struct amount){low.objects + share * (high.objects - low.objects),
                           low.bytes + share * (high.bytes - low.bytes)};
}
