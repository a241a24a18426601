/* The three recipes of the embedding guide.
 *
 * cc recipes.c $(pkg-config --cflags --libs weir) && ./a.out cache.weir */
#include <stdio.h>
#include <string.h>
#include <weir.h>

struct row {
    const char *key;
    char text[4000];
};

static unsigned database_reads;

/* Stands in for a database. Returns the row's size, or a negative errno. */
static int database_read(struct row *row)
{
    database_reads++;
    return snprintf(row->text, sizeof row->text, "the row of %s", row->key);
}

static int load(void *context, const void **value, size_t *size, uint32_t *ttl_seconds)
{
    struct row *row = context;
    int rc = database_read(row);

    *value = row->text;
    *size = rc < 0 ? 0 : (size_t)rc;
    *ttl_seconds = 3600;
    return rc < 0 ? rc : 0;
}

static int look_aside(weir *cache, const char *key, weir_item **item)
{
    struct row row = {.key = key};

    return weir_get_or_fill(cache, key, strlen(key), load, &row, item);
}

static int prefetch(weir *cache, const char *key)
{
    struct row row = {.key = key};

    if (weir_contains(cache, key, strlen(key)) == 1)
        return 0;
    int rc = database_read(&row);
    return rc < 0
               ? rc
               : weir_set_with(cache, key, strlen(key), row.text, (size_t)rc, 3600, WEIR_SET_KEEP);
}

static int put(weir *cache, const char *key, const void *value, size_t size)
{
    return weir_set_with(cache, key, strlen(key), value, size, 600, WEIR_SET_KEEP);
}

static int take(weir *cache, const char *key, weir_item **item)
{
    int rc = weir_get(cache, key, strlen(key), item);

    return rc < 0 ? rc : weir_delete(cache, key, strlen(key));
}

int main(int argc, char **argv)
{
    weir_options *options = weir_options_new();
    weir *cache = NULL;
    weir_item *row = NULL;
    weir_item *message = NULL;

    int failed = !options || weir_options_set(options, "devices", argc > 1 ? argv[1] : "none") ||
                 weir_options_set(options, "device_size", "64M") || weir_open(options, &cache) ||
                 prefetch(cache, "user:1") || look_aside(cache, "user:1", &row) ||
                 put(cache, "job:1", "hello", 5) || take(cache, "job:1", &message);
    if (failed)
        fprintf(stderr, "%s\n", weir_error());
    else
        printf("%.*s\n", (int)weir_item_size(message), (const char *)weir_item_data(message));

    weir_item_release(row);
    weir_item_release(message);
    weir_options_free(options);
    return (cache && weir_close(cache)) || failed;
}
