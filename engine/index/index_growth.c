#include "engine/index/index_growth.h"

static uint64_t admission_objects(struct index_growth *growth)
{
    return index_growth_admission_objects(index_capacity(growth->index),
                                          growth->admission_config.max_objects);
}

uint64_t index_growth_admission_bytes(struct index_growth *growth)
{
    struct admission_config config = growth->admission_config;
    uint64_t objects = admission_objects(growth);

    config.objects = MAX(objects, growth->restored_objects);
    return admission_bytes(&config);
}

uint64_t index_growth_dram_bytes(struct index_growth *growth)
{
    return growth->first_dram_bytes - (growth->policy ? growth->paid_bytes : 0);
}

static void pay(struct index_growth *growth)
{
    uint64_t bytes = index_bytes(growth->index) + index_growth_admission_bytes(growth);
    uint64_t owed = MIN(bytes - MIN(bytes, growth->first_bytes), growth->most_paid_bytes);

    arena_charge(growth->payer, (int64_t)owed - (int64_t)growth->paid_bytes);
    growth->paid_bytes = owed;
    if (growth->policy)
        dram_policy_resize(growth->policy, index_growth_dram_bytes(growth));
}

void index_growth_on_restore(struct index_growth *growth, uint64_t objects)
{
    growth->restored_objects = objects;
    if (objects > admission_objects(growth))
        pay(growth);
}

bool index_growth_step(struct index_growth *growth)
{
    if (!index_should_grow(growth->index) || !index_grow(growth->index))
        return false;

    pthread_mutex_lock(&growth->lock);
    pay(growth);
    admission_resize(growth->admission, admission_objects(growth));
    pthread_mutex_unlock(&growth->lock);
    return true;
}
