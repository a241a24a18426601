/* Measures gets from flash, with many in flight from one thread.
 *
 *   cc speed.c $(pkg-config --cflags --libs weir) && ./a.out cache.weir */
#include <stdio.h>
#include <time.h>
#include <weir.h>

enum { KEYS = 8192, VALUE_BYTES = 4000, DEPTH = 32 };

static double now_seconds(void)
{
    struct timespec now;

    timespec_get(&now, TIME_UTC);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static int fill(weir *cache)
{
    static const char value[VALUE_BYTES];
    int rc = 0;

    for (unsigned key = 0; key < KEYS && rc == 0; key++)
        rc = weir_set(cache, &key, sizeof key, value, sizeof value, 0);
    return rc < 0 ? rc : weir_flush(cache);
}

static int measure(weir_queue *queue)
{
    double start_seconds = now_seconds();
    unsigned key = 0;
    unsigned answers = 0;
    unsigned hits = 0;

    while (answers < KEYS) {
        weir_completion done[DEPTH];

        for (; key < KEYS && key - answers < DEPTH; key++) {
            int rc = weir_queue_get(queue, &key, sizeof key, NULL);
            if (rc < 0)
                return rc;
        }

        int count = weir_queue_wait(queue, done, DEPTH, -1);
        if (count < 0)
            return count;
        for (int i = 0; i < count; i++, answers++) {
            hits += done[i].item != NULL;
            weir_item_release(done[i].item);
        }
    }
    printf("%u of %d hit, at %.0f gets a second\n", hits, KEYS,
           KEYS / (now_seconds() - start_seconds));
    return 0;
}

int main(int argc, char **argv)
{
    weir_options *options = weir_options_new();
    weir *cache = NULL;
    weir_queue *queue = NULL;

    int failed = !options ||
                 weir_options_set(options, "devices", argc > 1 ? argv[1] : "speed.weir") ||
                 weir_options_set(options, "device_size", "64M") ||
                 weir_options_set(options, "memory", "8M") || weir_open(options, &cache) ||
                 fill(cache) || weir_queue_new(cache, DEPTH, &queue) || measure(queue);
    if (failed)
        fprintf(stderr, "%s\n", weir_error());

    weir_queue_free(queue);
    weir_options_free(options);
    return (cache && weir_close(cache)) || failed;
}
