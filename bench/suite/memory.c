/* Stores the same small objects in Weir or in a memcached on loopback, and reads each one back.
 *
 *   memory weir OBJECTS SMALLEST LARGEST OPTIONS
 *   memory memcached OBJECTS SMALLEST LARGEST PORT
 *
 * An object's size counts its key and its value, and is uniform from SMALLEST to LARGEST. */
#include <arpa/inet.h>
#include <inttypes.h>
#include <unistd.h>

#include "bench/suite/support/probe.h"

enum { KEY_BYTES = 20, MAX_VALUE_BYTES = 1024, GETS_IN_FLIGHT = 500 };

struct population {
    uint64_t count;
    uint64_t smallest;
    uint64_t largest;
};

struct object {
    char key[KEY_BYTES + 1];
    uint8_t value[MAX_VALUE_BYTES];
    size_t value_size;
};

static void make_object(const struct population *population, uint64_t number, struct object *object)
{
    struct random random = {number};
    uint64_t sizes = population->largest - population->smallest + 1;

    snprintf(object->key, sizeof object->key, "%0*" PRIu64, KEY_BYTES, number);
    object->value_size = population->smallest + random_below(&random, sizes) - KEY_BYTES;
    random_fill(&random, object->value, object->value_size);
}

static bool is_value_of(const struct object *object, const void *value, size_t size)
{
    return size == object->value_size && memcmp(value, object->value, size) == 0;
}

static uint64_t try_weir(const struct population *population, const char *options)
{
    weir *cache = cache_open(cache_options("%s", options));
    struct object object;
    uint64_t present = 0;

    for (uint64_t number = 0; number < population->count; number++) {
        make_object(population, number, &object);
        require(weir_set(cache, object.key, KEY_BYTES, object.value, object.value_size, 0) == 0);
    }
    for (uint64_t number = 0; number < population->count; number++) {
        weir_item *item = NULL;

        make_object(population, number, &object);
        if (weir_get(cache, object.key, KEY_BYTES, &item) == 0)
            present += is_value_of(&object, weir_item_data(item), weir_item_size(item));
        weir_item_release(item);
    }
    figure("resident_bytes", peak_resident_bytes());
    require(weir_close(cache) == 0);
    return present;
}

/* Reads the answer to the get of one key. */
static bool receive(FILE *answers, const struct object *object)
{
    uint8_t value[MAX_VALUE_BYTES + 2];
    char line[128];

    require(fgets(line, sizeof line, answers));
    if (strcmp(line, "END\r\n") == 0)
        return false;

    require(strncmp(line, "VALUE ", strlen("VALUE ")) == 0);
    size_t size = strtoul(strrchr(line, ' '), NULL, 10);
    require(size <= MAX_VALUE_BYTES && fread(value, size + 2, 1, answers) == 1);
    require(fgets(line, sizeof line, answers) && strcmp(line, "END\r\n") == 0);
    return is_value_of(object, value, size);
}

static uint64_t try_memcached(const struct population *population, uint16_t port)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int server = socket(AF_INET, SOCK_STREAM, 0);
    require(server >= 0 && connect(server, (struct sockaddr *)&address, sizeof address) == 0);

    FILE *commands = fdopen(dup(server), "w");
    FILE *answers = fdopen(server, "r");
    struct object object;
    uint64_t present = 0;
    require(commands && answers);

    for (uint64_t number = 0; number < population->count; number++) {
        make_object(population, number, &object);
        fprintf(commands, "set %s 0 0 %zu noreply\r\n", object.key, object.value_size);
        fwrite(object.value, object.value_size, 1, commands);
        fputs("\r\n", commands);
    }
    for (uint64_t asked = 0, answered = 0; answered < population->count;) {
        for (; asked < MIN(answered + GETS_IN_FLIGHT, population->count); asked++) {
            make_object(population, asked, &object);
            fprintf(commands, "get %s\r\n", object.key);
        }
        require(fflush(commands) == 0 && !ferror(commands));
        for (; answered < asked; answered++) {
            make_object(population, answered, &object);
            present += receive(answers, &object);
        }
    }
    require(fclose(commands) == 0 && fclose(answers) == 0);
    return present;
}

int main(int argument_count, char **arguments)
{
    require(argument_count == 6);
    struct population population = {strtoull(arguments[2], NULL, 10),
                                    strtoull(arguments[3], NULL, 10),
                                    strtoull(arguments[4], NULL, 10)};
    require(KEY_BYTES < population.smallest && population.smallest <= population.largest &&
            population.largest <= MAX_VALUE_BYTES);

    uint64_t present = strcmp(arguments[1], "weir") == 0
                           ? try_weir(&population, arguments[5])
                           : try_memcached(&population, (uint16_t)strtoul(arguments[5], NULL, 10));
    figure("missing", (double)(population.count - present));
    return 0;
}
