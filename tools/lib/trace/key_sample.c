#include "tools/lib/trace/key_sample.h"

int key_sample_put(struct key_sample *sample, uint64_t key_id, uint64_t value)
{
    int rc = key_sample_keeps(sample, key_id) ? key_map_put_id(&sample->map, key_id, value) : 0;

    while (rc == 0 && sample->max_keys && sample->map.count > sample->max_keys) {
        sample->forgotten_ids += ~sample->forgotten_ids / 4 + 1;
        rc = key_map_forget_above(&sample->map, ~sample->forgotten_ids);
    }
    return rc;
}
