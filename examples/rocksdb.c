/* cc rocksdb.c $(pkg-config --cflags --libs weir-rocksdb) && ./a.out database cache.weir */
#include <stdio.h>
#include <weir_rocksdb.h>

static int show(weir_rocksdb *adapter)
{
    weir_rocksdb_value value;

    int rc = weir_rocksdb_get(adapter, "greeting", 8, &value);
    if (rc == 0)
        printf("%.*s from the %s\n", (int)value.size, value.data,
               value.item ? "cache" : "database");
    weir_rocksdb_release(&value);
    return rc;
}

static int greet(weir *cache, rocksdb_t *database)
{
    weir_rocksdb *adapter = NULL;

    int failed = weir_rocksdb_open(cache, database, NULL, "greetings", &adapter) ||
                 weir_rocksdb_put(adapter, NULL, "greeting", 8, "hello", 5) || show(adapter) ||
                 show(adapter);
    if (failed)
        fprintf(stderr, "%s\n", weir_rocksdb_error());

    weir_rocksdb_close(adapter);
    return failed;
}

static int with_cache(const char *path, rocksdb_t *database)
{
    weir_options *options = weir_options_new();
    weir *cache = NULL;

    int failed = !options || weir_options_set(options, "devices", path) ||
                 weir_options_set(options, "device_size", "64M") || weir_open(options, &cache);
    if (failed)
        fprintf(stderr, "%s\n", weir_error());
    weir_options_free(options);

    failed = failed || greet(cache, database);
    return (cache && weir_close(cache)) || failed;
}

int main(int argc, char **argv)
{
    char *error = NULL;

    if (argc != 3) {
        fprintf(stderr, "usage: %s DATABASE CACHE\n", argv[0]);
        return 2;
    }

    rocksdb_options_t *options = rocksdb_options_create();
    rocksdb_options_set_create_if_missing(options, 1);
    rocksdb_t *database = rocksdb_open(options, argv[1], &error);
    rocksdb_options_destroy(options);
    if (error) {
        fprintf(stderr, "%s\n", error);
        rocksdb_free(error);
        return 1;
    }

    int failed = with_cache(argv[2], database);
    rocksdb_close(database);
    return failed;
}
