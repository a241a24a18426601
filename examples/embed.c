/* cc embed.c $(pkg-config --cflags --libs weir) && ./a.out cache.weir */
#include <stdio.h>
#include <weir.h>

int main(int argc, char **argv)
{
    weir_options *options = weir_options_new();
    weir *cache = NULL;
    weir_item *item = NULL;

    int failed = !options || weir_options_set(options, "devices", argc > 1 ? argv[1] : "none") ||
                 weir_options_set(options, "device_size", "64M") || weir_open(options, &cache) ||
                 weir_set(cache, "greeting", 8, "hello", 5, 3600) ||
                 weir_get(cache, "greeting", 8, &item);
    if (failed)
        fprintf(stderr, "%s\n", weir_error());
    else
        printf("%.*s\n", (int)weir_item_size(item), (const char *)weir_item_data(item));

    weir_item_release(item);
    weir_options_free(options);
    return (cache && weir_close(cache)) || failed;
}
