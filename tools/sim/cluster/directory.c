#include "tools/sim/cluster/directory.h"

#include "base/bytes.h"
#include "base/error.h"
#include "base/vector.h"

enum { FIRST_CAPACITY = 1024 };

void directory_free(struct directory *directory)
{
    key_map_free(&directory->places);
    vector_free(directory->objects, directory->capacity * sizeof *directory->objects);
}

static bool has_head(const struct directory *directory, const struct stored_object *object)
{
    return directory_holds(directory, object->heads[0]) ||
           directory_holds(directory, object->heads[1]);
}

struct stored_object *directory_find(const struct directory *directory, uint64_t key)
{
    uint64_t place = key_map_get_id(&directory->places, key);

    return place && has_head(directory, &directory->objects[place - 1])
               ? &directory->objects[place - 1]
               : NULL;
}

static int drop_evicted(struct directory *directory)
{
    size_t count = directory->count;
    int rc = 0;

    key_map_free(&directory->places);
    directory->places = (struct key_map){0};
    directory->count = 0;
    for (size_t i = 0; rc == 0 && i < count; i++) {
        if (!has_head(directory, &directory->objects[i]))
            continue;
        directory->objects[directory->count++] = directory->objects[i];
        rc = key_map_put_id(&directory->places, directory->objects[i].key, directory->count);
    }
    return rc;
}

/* Memory follows the objects that are held, not all that the trace has had. */
static int make_room(struct directory *directory)
{
    int rc = drop_evicted(directory);
    if (rc < 0 || directory->count < directory->capacity / 2)
        return rc;

    size_t capacity = MAX(2 * directory->capacity, FIRST_CAPACITY);
    struct stored_object *grown = vector_grow(
        directory->objects, directory->capacity * sizeof *grown, capacity * sizeof *grown);
    if (!grown)
        return fail_no_memory();

    directory->objects = grown;
    directory->capacity = capacity;
    return 0;
}

int directory_add(struct directory *directory, uint64_t key, struct stored_object **object)
{
    uint64_t place = key_map_get_id(&directory->places, key);

    if (!place) {
        int rc = directory->count == directory->capacity ? make_room(directory) : 0;
        if (rc == 0)
            rc = key_map_put_id(&directory->places, key, directory->count + 1);
        if (rc < 0)
            return rc;
        place = ++directory->count;
    }

    *object = &directory->objects[place - 1];
    **object = (struct stored_object){.key = key};
    return 0;
}
