/* Assembles a volume from the paths that the user names, as `mdadm --assemble` does: probes each
 * device, matches it to a member or adds it as a new one, and decides whether the contents can be
 * trusted. It changes no existing data. The superblocks are first written by
 * volume_move_journal. */
#pragma once

#include "flash/volume/volume.h"

#define DEFAULT_FILE_BYTES GIB

enum discard_choice { DISCARD_AUTO, DISCARD_ON, DISCARD_OFF };

struct assembly_config {
    const char *const *paths;
    unsigned path_count;
    enum device_access access; /* DEVICE_WRITE also creates what is not there */
    uint64_t new_file_bytes;   /* device_size, to which smaller files grow too; 0 if not given */
    struct geometry_options geometry;
    bool erase;
    bool readmit; /* with DEVICE_WRITE, retired devices join again as blank ones */
    bool keep_after_power_cut;
    enum discard_choice discard;
    enum io_method io_method;
    uint64_t timeout_ns;
    struct observers observers;

    /* Tests replace these to simulate devices and reboots. */
    device_opener *open_device;
    void *opener_context;
    uint64_t boot_id;
};

/* Also sets the secret in `env`. On failure, the files that it created are removed. */
int volume_open(const struct assembly_config *config, struct env *env, struct volume **result);

/* A number that changes when the machine restarts, or 0 if the kernel does not provide one. */
uint64_t machine_boot_id(void);
