#include "engine/recovery/admission_state.h"

#include "flash/volume/spare_area.h"

static bool write_block(void *area, void *data, size_t size)
{
    return spare_area_write(area, data, size);
}

static bool read_block(void *area, void *data, size_t size)
{
    return spare_area_read(area, data, size);
}

void admission_state_save(struct admission *admission, struct volume *volume)
{
    struct spare_area area = spare_area_for_writing(volume);

    (void)admission_transfer(admission, &(struct state_stream){write_block, &area});
}

uint64_t admission_state_restore(struct admission *admission, struct volume *volume)
{
    struct spare_area area = spare_area_for_reading(volume);

    return admission_transfer(admission, &(struct state_stream){read_block, &area});
}
