/* Reads the entries of the purge log that the watch did not bring, a page at a time. */
#pragma once

#include "edge/cluster/etcd/mirror.h"

/* Asks for up to `limit` entries that follow `after`, which is 0 or an entry's revision. */
void log_page_request(struct transaction *transaction, const struct mirror *mirror, uint64_t after,
                      unsigned limit);

/* Once that is done, appends at least one entry, in order. Returns -ENOENT if some are missing from
 * the log, or -ENOMEM. */
int log_page_read(const struct transaction *transaction, const struct mirror *mirror,
                  uint64_t after, struct log_entries *entries);
